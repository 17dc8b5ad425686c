import json
import os

import pytest

from levyinfer.cluster import scaling


@pytest.fixture
def cluster_file(tmp_path, monkeypatch):
    """Writes a cluster file for loopback with these keys; None leaves one out."""
    monkeypatch.chdir(tmp_path)  # where a queue's keys are kept

    def write(**keys):
        defaults = {"kind": "slurm", "max_jobs": 2, "memory": "1 GB", "interface": "lo"}
        given = {key: value for key, value in (defaults | keys).items() if value is not None}
        path = tmp_path / "cluster.toml"
        path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in given.items()))
        return path

    return write


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Puts shell scripts on PATH, given their bodies by name."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def install(**bodies):
        for name, body in bodies.items():
            (tmp_path / name).write_text(f"#!/bin/sh\ncd '{tmp_path}'\n{body}\n")
            (tmp_path / name).chmod(0o755)

    return install


@pytest.fixture
def brisk(monkeypatch):
    """A scaler that looks at its jobs without the pauses that spare a real queue."""
    monkeypatch.setattr(scaling, "STEP_SECONDS", 0.02)
    monkeypatch.setattr(scaling, "_MIN_LISTING_SECONDS", 0.05)
