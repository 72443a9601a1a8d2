#!/usr/bin/env bash
# Generate dsisd/wire/v1 from proto/. With --check, only fail if the committed code differs.
# Stubs refuse a runtime older than their generator, so this one matches the floors in pyproject.toml.
set -euo pipefail
cd "$(dirname "$0")/.."

generator=grpcio-tools==1.76.0
tools=.tools/$generator
if [ ! -e "$tools/ready" ]; then
  "${PYTHON:-python3}" -m venv "$tools"
  "$tools/bin/pip" install --quiet "$generator" protobuf==6.31.1
  touch "$tools/ready"
fi

fresh=$(mktemp -d)
trap 'rm -rf "$fresh"' EXIT
"$tools/bin/python" -m grpc_tools.protoc -I proto --python_out="$fresh" --pyi_out="$fresh" proto/dsisd/wire/v1/*.proto
"$tools/bin/python" -m grpc_tools.protoc -I proto --grpc_python_out="$fresh" proto/dsisd/wire/v1/{node,feed,grants,results}.proto
echo '"""Generated from proto/ by scripts/stubs.sh."""' > "$fresh/dsisd/wire/v1/__init__.py"

if [ "${1:-}" = --check ]; then
  diff -r -x __pycache__ "$fresh/dsisd/wire/v1" dsisd/wire/v1 || { echo "The stubs are out of date: run make stubs" >&2; exit 1; }
else
  rm -rf dsisd/wire/v1
  cp -r "$fresh/dsisd/wire/v1" dsisd/wire/v1
fi
