#!/usr/bin/env bash
# Build the image, and run tests/compose/checks.py, or $CHECKS, on a copy of the deployment. Arguments go to pytest.
# Only a stand-in base image and .tools/compose are left behind, for the next time.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { echo "$1" >&2; exit 1; }
docker info > /dev/null 2>&1 || fail "No Docker engine answers."

is_current() { [[ $("$@" version --short 2> /dev/null) =~ ^v?([2-9]|[1-9][0-9]|dev) ]]; }
own=$PWD/.tools/compose/bin/docker-compose
if is_current docker compose; then
  compose=(docker compose)
elif is_current docker-compose; then
  compose=(docker-compose)
else
  if ! is_current "$own"; then
    command -v micromamba > /dev/null || fail "Install Docker Compose 2 or newer, or micromamba to fetch it with."
    micromamba create --quiet --yes --prefix "$PWD/.tools/compose" --channel conda-forge docker-compose
  fi
  compose=("$own")
fi

BASE_IMAGE=${BASE_IMAGE:-$(scripts/base-image.sh)}
export BASE_IMAGE

# A copy has no ./out yet, like a fresh clone, and keeps the test away from a deployment that runs from this folder.
clone=$(mktemp -d)
export COMPOSE_PROJECT_NAME=dsisd-test-$$ COMPOSE_FILE=$clone/docker-compose.yml DSISD_PORT=0 DSISD_ROOM_PORT=0
clean_up() {
  status=$?
  [ $status = 0 ] || "${compose[@]}" --profile room logs --no-color --tail 25 || true
  "${compose[@]}" --profile room down --volumes --timeout 1 > /dev/null 2>&1 || true
  docker image rm "$COMPOSE_PROJECT_NAME" "$COMPOSE_PROJECT_NAME-room" > /dev/null 2>&1 || true
  rm -rf "$clone"
  echo "Base image: $BASE_IMAGE. Finished in $SECONDS s with exit code $status."
}
trap clean_up EXIT
{ printf '%s\n' Dockerfile .dockerignore docker-compose.yml; sed -n 's/^!//p' .dockerignore; } |
  tar -c --files-from - | tar -x -C "$clone"
[ "$(id -u)" != 0 ] || chown -R 4321:4321 "$clone" # as if an ordinary user had cloned it

DSISD_TEST_COMPOSE=$(printf '%q ' "${compose[@]}") \
  python -m pytest "${CHECKS:-tests/compose/checks.py}" --exitfirst --tb=short --verbose --capture=no --timeout 900 -p no:cacheprovider "$@"
