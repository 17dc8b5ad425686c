import json

import pytest


@pytest.fixture
def cluster_file(tmp_path):
    """Writes a cluster file for loopback with these keys; None leaves one out."""

    def write(**keys):
        defaults = {"kind": "slurm", "max_jobs": 2, "memory": "1 GB", "interface": "lo"}
        given = {key: value for key, value in (defaults | keys).items() if value is not None}
        path = tmp_path / "cluster.toml"
        path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in given.items()))
        return path

    return write
