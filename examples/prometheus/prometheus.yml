# The machine that runs Prometheus must be on the tailnet, with the grant {"access": "metrics"}.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: tspages
    scheme: https
    static_configs:
      # With replicas in services mode, list each server's node instead: pages-1.example.ts.net, and so on.
      - targets: [pages.example.ts.net]
