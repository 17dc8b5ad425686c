"""What Windows lacks or does otherwise, imitated here. Windows itself is not tested."""

import os
import runpy
import signal
import subprocess
import sys
import time

import pytest

from levyinfer.cluster import signals
from levyinfer.compiler import cache
from levyinfer.interrupts import interruptible


def test_a_repeated_signal_does_not_go_through_os_kill(monkeypatch):
    """On Windows that would end the process, with its jobs still in the queue."""

    class Swallows:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    killed = []
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(os, "kill", lambda *arguments: killed.append(arguments))
    with pytest.raises(KeyboardInterrupt), interruptible():
        Swallows()
        while not killed:
            time.sleep(0.01)
    assert not killed


def test_children_get_their_own_group_in_the_way_of_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    assert runpy.run_path(signals.__file__)["OWN_PROCESS_GROUP"] == {"creationflags": 512}


def test_the_cache_does_without_a_user_name(monkeypatch, tmp_path):
    for name in ("LOGNAME", "USER", "LNAME", "USERNAME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("LEVYINFER_CACHE", str(tmp_path))
    monkeypatch.setitem(sys.modules, "pwd", None)
    assert tmp_path in list(cache._cache_roots())
