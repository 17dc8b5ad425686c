import sys

import pytest

from levyinfer.cluster import choose_cluster
from levyinfer.errors import InputError


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "workers and scheduler .* only one"),
        ({"workers": 0}, "whole number from 1"),
        ({"workers": 1.5}, "whole number from 1"),
        ({"workers": True}, "whole number from 1"),
        ({"workers": 10**6}, "whole number from 1"),
        ({"client": "tcp://127.0.0.1:1"}, "expected a distributed.Client"),
        ({"scheduler": "missing.json"}, "missing.json.*No such file"),
        ({"scheduler": "tcp://127.0.0.1"}, "address with a port"),
        ({"scheduler": "http://127.0.0.1:1"}, "such as tcp://host:8786"),
        ({"scheduler": "127.0.0.1:1", "security": True}, "runs without TLS"),
        ({"cluster": "missing.toml"}, "missing.toml: cannot be read"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        choose_cluster(**options)


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"address": 1}'])
def test_a_scheduler_file_needs_an_address(tmp_path, text):
    path = tmp_path / "scheduler.json"
    path.write_text(text)
    with pytest.raises(InputError, match="no scheduler's address"):
        choose_cluster(scheduler=str(path))


def test_only_a_queue_has_a_job_script():
    with pytest.raises(InputError, match="--cluster"):
        choose_cluster().job_script()


def test_a_missing_extra_is_named(cluster_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(InputError, match=r"levyinfer\[jobqueue\]"):
        choose_cluster(cluster=cluster_file())
