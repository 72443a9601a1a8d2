#!/usr/bin/env bash
# Runs the benchmarks beside their peers, which are installed apart from the project, in .tools/bench.
# Arguments pick the parts; by default all but the ten-minute endurance run. It needs two idle cores.
set -euo pipefail
cd "$(dirname "$0")/.."

peers=${BENCH_ENV:-.tools/bench}
if [ ! "$peers/ready" -nt pyproject.toml ]; then
  if command -v micromamba >/dev/null; then
    # This PyTorch comes without several gigabytes of CUDA.
    [ -x "$peers/bin/python" ] || micromamba create --yes --quiet --prefix "$(realpath -m "$peers")" -c conda-forge python=3.12 pytorch-cpu pip
  else
    "${PYTHON:-python3}" -m venv "$peers"
  fi
  "$peers/bin/python" -m pip install --quiet -e . sionna-no-rt pyproximal psutil pytest
  touch "$peers/ready"
fi

export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1
failed=0
for part in ${*:-air nr_speed nr_air speed scale accuracy sionna_ofdm sweep_workers}; do
  echo "== $part"
  "$peers/bin/python" -m "benchmarks.$part" || failed=1
done
exit $failed
