#!/usr/bin/env bash
# Regenerates seeds/upload: archives of a folder that has a link, a long name and a sparse file.
# Needs GNU tar, gzip, bzip2, xz, zstd and zip.
set -euo pipefail
seeds=$(cd "$(dirname "$0")" && pwd)/seeds/upload
mkdir -p "$seeds"
cd "$(mktemp -d)"
trap 'rm -r "$PWD"' EXIT

mkdir site
printf '# Title\n\n| a |\n|---|\n| [b](c) |\n' | tee site/index.md >"$seeds/markdown"
printf '/a /b\n' >site/_redirects
touch "site/$(printf 'é%.0s' {1..60})"
ln -s index.md site/link
truncate -s 70K site/holes
echo end >>site/holes

pack() { tar -cb1 --owner=0 --group=0 --numeric-owner "$@" site; }
for version in 0.0 0.1 1.0; do
  pack --format=pax --sparse-version=$version -f "$seeds/pax-$version"
done
pack --format=gnu --sparse -f "$seeds/gnu"
for program in gzip bzip2 xz zstd; do
  $program <"$seeds/gnu" >"$seeds/$program"
done
zip -qryX - site >"$seeds/zip"
printf '{"path": "a/b", "sha256": "%064d", "size": 1}\n' 0 >"$seeds/list"
