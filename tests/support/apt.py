"""Programs from Debian's packages, for tests that use the real thing."""

import os
import shutil
import subprocess

import pytest


def require_programs(name, programs, packages, path):
    """Install the packages unless all of the programs are on `path`, or else skip the test."""
    if all(shutil.which(program, path=path) for program in programs):
        return
    if shutil.which("apt-get") is None or os.geteuid() != 0:
        pytest.skip(f"{name} is missing, and only root with apt-get can install {packages}.")
    # Under the lock, a second test process waits for the first one's installation.
    apt = ["flock", "/run/lock/levyinfer-apt", "apt-get", "--yes", "--quiet"]
    environment = {**os.environ, "PATH": path, "DEBIAN_FRONTEND": "noninteractive"}
    for action in (["update"], ["install", "--no-install-recommends", *packages]):
        result = subprocess.run([*apt, *action], env=environment, capture_output=True, text=True)
        if result.returncode != 0:
            reason = result.stderr[-500:]
            pytest.skip(f"{name} is missing, and apt-get {action[0]} failed: {reason}")
