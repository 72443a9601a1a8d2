#!/usr/bin/env bash
# Make a stand-in for the Python base image, where no image can be pulled, and print its name. Needs root and apt.
# It is the host's Debian release with our dependencies, and holds none of our code.
set -euo pipefail
cd "$(dirname "$0")/.."

requirements=$(python3 -c '
import pathlib, platform, tomllib
project = tomllib.loads(pathlib.Path("pyproject.toml").read_text())
csi = project["project"]["optional-dependencies"]["csi"] if platform.machine() == "x86_64" else []
print(*project["build-system"]["requires"], *project["project"]["dependencies"], *csi, sep="\n")')
image=dsisd-stand-in:$({ echo "$requirements"; cat "scripts/$(basename "$0")"; } | sha256sum | cut -c1-12)
if docker image inspect "$image" > /dev/null 2>&1; then
  echo "$image"
  exit
fi

fail() { echo "No stand-in image can be made: $1. Set BASE_IMAGE to an image with Python 3.11 or newer." >&2; exit 1; }
[ "$(id -u)" = 0 ] && command -v apt-get > /dev/null || fail "it needs root on Debian"
suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
mirrors() { apt-get indextargets --format '$(REPO_URI)' "Codename: $suite" "Component: main" "Identifier: Packages"; }
if [ -z "$(mirrors)" ] || ! command -v debootstrap > /dev/null; then
  { apt-get update -qq || true; apt-get install -qq -y debootstrap; } >&2
fi
mirror=$(mirrors | sed -n 1p)
[ -n "$mirror" ] || fail "apt has no mirror for $suite"

work=$(mktemp -d)
root=$work/root
trap 'wait; rm -rf --one-file-system "$work"' EXIT
version=$(apt-cache show --no-all-versions python3 | sed -En 's/^Version: ([0-9]+\.[0-9]+).*/\1/p')
echo "$requirements" > "$work/requirements"
wanted=(--quiet --only-binary :all: --python-version "$version" --requirement "$work/requirements")
# Installing here, while debootstrap runs, takes a minute off every build. The wheels serve pip's isolated build.
{
  python3 -m pip download "${wanted[@]}" --dest "$work/wheels"
  python3 -m pip install "${wanted[@]}" --no-index --find-links "$work/wheels" --target "$work/packages" \
    --no-warn-conflicts --root-user-action ignore
  find "$work/wheels" -size +2M -delete # the large ones are not build tools
} >&2 &
packages=$!
debootstrap --variant=minbase --include=python3,python3-venv "$suite" "$root" "$mirror" > "$work/log" 2>&1 ||
  { tail "$work/log" >&2; fail "debootstrap failed"; }
wait $packages

chroot "$root" python3 -m venv /opt/venv
cp -alf "$work/packages/." "$root/opt/venv/lib/python$version/site-packages"
mv "$work/wheels" "$root/opt/wheels"
printf '[global]\nno-index = true\nfind-links = /opt/wheels\n' > "$root/etc/pip.conf"
rm -rf "$root"/var/cache/apt "$root"/var/lib/apt/lists "$root"/usr/share/{doc,info,locale,man}
tar -C "$root" -c . |
  docker import --change 'ENV PATH=/opt/venv/bin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin' - "$image" > /dev/null
echo "$image"
