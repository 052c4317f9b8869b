#!/usr/bin/env bash
# Runs tspages in local mode with the example sites and grants, in a temporary folder that is deleted on exit.
# Usage: examples/demo.sh [PATH_TO_TSPAGES]
set -euo pipefail

tspages=${1:-tspages}
examples=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d)
cp "$examples/grants.hujson" "$scratch"
touch "$scratch/log" "$scratch/tspages.toml"

TSPAGES_DATA_DIR=$scratch/data TSPAGES_STATE_DIR=$scratch/state TSPAGES_GRANTS_FILE=$scratch/grants.hujson \
  "$tspages" --local --config "$scratch/tspages.toml" 2> >(tee "$scratch/log" >&2) &
server=$!
trap 'kill $server 2>/dev/null && wait $server; rm -rf "$scratch"' EXIT

until url=$(grep -o -m1 'http://localhost:[0-9]*' "$scratch/log"); do
  kill -0 $server 2>/dev/null || exit 1
  sleep 0.1
done

handbook=$("$tspages" deploy "$examples/sites/handbook" handbook --server "$url" -m "First edition")
status=$("$tspages" deploy "$examples/sites/status" status --server "$url" -m "Weekly report")

cat <<EOF

  Dashboard   $url/
  Handbook    $handbook
  Status      $status

  Members may read the handbook, but only group:ops may read the status page (examples/grants.hujson):

    curl -H 'Tspages-As: sam@example.com' $status               # refused
    curl -H 'Tspages-As: kim@example.com, group:ops' $status    # let in

  Deploy a folder of your own:

    $tspages deploy ./dist my-site --server $url

  Ctrl-C stops the server and removes its data.
EOF
wait $server
