#!/usr/bin/env bash
# Runs the quick tests and a small fit on the oldest Python and dependencies that pyproject.toml
# declares, and then on the newest. The second fit extends the store of the first.
# Usage: tests/check_versions.sh [oldest] [newest]. It needs uv, which fetches a Python if need be.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
pythons=$(sed -n 's/.*Python :: \(3\.[0-9]*\)".*/\1/p' pyproject.toml)
[ $# -gt 0 ] || set -- oldest newest
status=0

for end in "$@"; do
  case $end in
    oldest) version=$(head -n 1 <<< "$pythons") resolution=lowest-direct ;;
    newest) version=$(tail -n 1 <<< "$pythons") resolution=highest ;;
    *) echo "Say oldest or newest, not $end." >&2; exit 2 ;;
  esac
  python=$scratch/$end/bin/python
  uv venv --quiet --python "$version" "$scratch/$end"
  install=(uv pip install --quiet --python "$python")
  "${install[@]}" --resolution $resolution --requirements pyproject.toml \
    --extra={jobqueue,arviz,s3,parquet,excel,netcdf}
  "${install[@]}" --editable . pytest hypothesis nbclient
  echo "== The $end: $("$python" --version)"
  uv pip freeze --quiet --python "$python" | grep -E '^(distributed|numba|numpy|pandas|scipy|zarr)=='
  "$python" -m tests.support.small_fit "$scratch/fit" || status=1
  "$python" -m pytest -q -m "not slow" || status=1
done
exit $status
