#!/usr/bin/env bash
# Installs the committed tree into empty environments, from a wheel and from a git URL, and runs
# `init` and `run` where the package and the home folder are read-only.
# Usage, as root: tests/check_install.sh python3.11 python3.13
set -euo pipefail
repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
git clone --quiet "$repository" "$scratch/clone"

for python in "$@"; do
  for source in wheel git; do
    place=$(mktemp -d -p "$scratch")
    "$python" -m venv "$place/env"
    pip=("$place/env/bin/pip" --quiet)
    if [ $source = wheel ]; then
      "${pip[@]}" wheel --no-deps --wheel-dir "$place" "$scratch/clone"
      "${pip[@]}" install "$place"/*.whl
    else
      "${pip[@]}" install "git+file://$scratch/clone"
    fi
    mkdir "$place"/{home,work,tmp}
    # Read-only mounts bind even root, which permission bits do not.
    unshare --mount sh -ec '
      for folder in env home; do mount --bind -o ro "$0/$folder" "$0/$folder"; done
      cd "$0/work"
      export HOME="$0/home" TMPDIR="$0/tmp" PATH="$0/env/bin:$PATH"
      unset PYTHONPATH XDG_CACHE_HOME LEVYINFER_CACHE
      levyinfer init
      levyinfer run job.toml --out run.zarr --iterations 256
    ' "$place" | grep uncorrected
    echo "ok: $("$python" --version), from $source"
  done
done
