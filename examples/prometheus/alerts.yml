groups:
  - name: tspages
    rules:
      - alert: TspagesDown
        expr: up{job="tspages"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, or Prometheus has lost its grant"

      - alert: TspagesSitesUnreachable
        # Deleting a fifth of the sites also triggers this alert.
        expr: tspages_sites_active < 0.8 * max_over_time(tspages_sites_active[1d])
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: Over a fifth of the sites have lost their address; the server's log has the cause

      - alert: TspagesServerErrors
        expr: |
          sum by (instance, site) (rate(tspages_http_requests_total{status=~"5.."}[5m]))
            / sum by (instance, site) (rate(tspages_http_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Over 5% of the requests to {{ $labels.site }} fail"

      - alert: TspagesSlow
        expr: |
          histogram_quantile(0.99, sum by (instance, le) (rate(tspages_http_request_duration_seconds_bucket[5m]))) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: One request in a hundred takes over half a second; look at the disk and server.cache_mb

      - alert: TspagesLosingVisits
        expr: increase(tspages_analytics_dropped_total{reason=~"buffer_full|write_failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Analytics is leaving out visits ({{ $labels.reason }})"

      - alert: TspagesDamagedContent
        expr: increase(tspages_damaged_reads_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Stored content is damaged or missing; run tspages verify, and deploy again what it names

      - alert: TspagesShortOfFiles
        expr: process_open_fds{job="tspages"} / process_max_fds{job="tspages"} > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The server has used over 80% of its limit on open files

  - name: tspages-with-a-bucket
    rules:
      - alert: TspagesBehindBucket
        expr: tspages_bucket_lag_seconds > 60
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost touch with its bucket, and may be serving old sites under old grants"
