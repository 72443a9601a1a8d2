#!/usr/bin/env bash
# Make sure of an image to build on, and print its name: the Dockerfile's own, or a stand-in where that cannot be pulled.
set -euo pipefail
cd "$(dirname "$0")/.."

default=$(sed -n 's/^ARG BASE_IMAGE=//p' Dockerfile)
if docker image inspect "$default" > /dev/null 2>&1 || timeout 180 docker pull --quiet "$default" > /dev/null 2>&1; then
  echo "$default"
else
  echo "$default cannot be pulled, so a stand-in is used." >&2
  scripts/stand-in-image.sh
fi
