#!/usr/bin/env bash
# Fuzzes each target for a number of seconds. The corpus and any failing inputs go to target/fuzz.
set -euo pipefail
cd "$(dirname "$0")/../.."
seconds=$1
work=$PWD/target/fuzz
mkdir -p "$work"

cp -r tests/fuzz/seeds/. "$work"
printf '*\n~\na\n~\n' | cat - examples/gateway/grants.hujson >"$work/grants/example"

# No sanitizer, since our code has no `unsafe`. A sanitizer would also need a nightly compiler.
for target in ${2:-grants site upload}; do
  cargo fuzz run --fuzz-dir tests/fuzz --features libfuzzer --sanitizer none --codegen-units 16 "$target" "$work/$target" -- \
    -max_total_time="$seconds" -timeout=10 -max_len=16384 -seed="${SEED:-1}" -artifact_prefix="$work/found-$target-"
done
