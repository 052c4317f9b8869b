#!/usr/bin/env bash
# Calls a local server as the agents of two different users. Start the server with the grants file in this folder:
#
#   TSPAGES_GRANTS_FILE=examples/gateway/grants.hujson tspages --local &
#   examples/gateway/tour.sh [URL]
#
# The last two steps also need these servers. Without them, those steps show the error for an unreachable server.
#
#   npx @modelcontextprotocol/server-everything streamableHttp    # listens on every interface
#   ollama run llama3.2
set -euo pipefail

url=${1:-http://localhost:8080}
analyst='kim@example.com, group:analysts'
reader='sam@example.com'

# post WHO PATH JSON. Only local mode reads Tspages-As; on a tailnet, Tailscale identifies the caller.
post() {
  curl -sS "$url$2" -H "Tspages-As: $1" -H 'Content-Type: application/json' -d "$3"
  printf '\n\n'
}

# tool WHO NAME ARGUMENTS
tool() {
  post "$1" /v1/mcp '{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "'"$2"'", "arguments": '"$3"'}}'
}

report='{"site": "report-q3", "files": [{"path": "report.md", "content": "# Third quarter\n\nSales doubled."}]}'

echo "An analyst's agent publishes a report:"
tool "$analyst" pages_publish "$report"

echo "A reader's agent finds it:"
tool "$reader" pages_search '{"query": "sales"}'

echo "It cannot replace it:"
tool "$reader" pages_publish "$report"

echo "It calls a connector's tool:"
tool "$reader" reference_echo '{"message": "hello"}'

echo "It asks a model:"
post "$reader" /v1/chat/completions '{"model": "llama3.2", "messages": [{"role": "user", "content": "Say hello."}]}'
