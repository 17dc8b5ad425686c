import json
import os

import pytest

from levyinfer.errors import InputError
from levyinfer.storage import claim as module
from levyinfer.storage.claim import claim
from levyinfer.storage.hierarchy import CLAIM, Hierarchy


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(module, "_BEAT_SECONDS", 0.05)
    monkeypatch.setattr(module, "_SETTLE_SECONDS", 0)


def test_a_beating_claim_of_another_machine_is_respected(tmp_path, monkeypatch):
    with claim(Hierarchy(tmp_path)):
        monkeypatch.setattr(module, "_machine", lambda: "elsewhere")
        with pytest.raises(InputError, match="in use by another run"), claim(Hierarchy(tmp_path)):
            pass
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "left",
    [
        "",
        '{"machine": "elsewh',
        json.dumps({"machine": "elsewhere", "pid": 1}),
        json.dumps({"machine": module._machine(), "pid": os.getppid(), "started": 0}),
    ],
    ids=["empty", "cut short", "silent", "its number reused"],
)
def test_a_dead_claim_is_taken_over(tmp_path, monkeypatch, left):
    monkeypatch.setattr(module, "_SILENCE_SECONDS", 0.2)
    (tmp_path / CLAIM).write_text(left)
    with claim(Hierarchy(tmp_path)):
        assert json.loads((tmp_path / CLAIM).read_text())["pid"] == os.getpid()
