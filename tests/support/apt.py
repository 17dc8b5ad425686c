"""Programs from Debian's packages, for tests that use the real thing.

As a script it installs them all, so that `make test` can do that while the packages are installed.
"""

import os
import shutil
import subprocess
from unittest import SkipTest

_PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
_CHROMIUMS = ["chromium", "chromium-browser", "google-chrome"]
CHROMIUM = next(filter(shutil.which, _CHROMIUMS), _CHROMIUMS[0])

# By name: the programs, and the packages that have them.
_NEEDS = {
    "Chromium": ([CHROMIUM], ["chromium"]),
    "Slurm": (
        ["mungekey", "munged", "slurmctld", "slurmd", "sbatch", "scancel", "sinfo", "squeue"],
        ["munge", "slurmctld", "slurmd", "slurm-client", "slurm-wlm-basic-plugins"],
    ),
}


def require(*names):
    """Install whichever of them is missing, or else skip the test."""
    missing = [n for n in names if not all(shutil.which(one, path=_PATH) for one in _NEEDS[n][0])]
    if not missing:
        return
    packages = [package for name in missing for package in _NEEDS[name][1]]
    if shutil.which("apt-get") is None or os.geteuid() != 0:
        raise SkipTest(f"Only root with apt-get can install {packages}.")
    # Under the lock, a second test process waits for the first one's installation.
    apt = ["flock", "/run/lock/levyinfer-apt", "apt-get", "--yes", "--quiet"]
    environment = {**os.environ, "PATH": _PATH, "DEBIAN_FRONTEND": "noninteractive"}
    for action in (["update"], ["install", "--no-install-recommends", *packages]):
        result = subprocess.run([*apt, *action], env=environment, capture_output=True, text=True)
        if result.returncode != 0:
            raise SkipTest(f"apt-get {action[0]} failed for {packages}: {result.stderr[-500:]}")


if __name__ == "__main__":
    try:
        require(*_NEEDS)
    except SkipTest as reason:
        print(f"Some tests may be skipped. {reason}")
