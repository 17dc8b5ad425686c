import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from levyinfer.base.interrupts import deferred_interrupts
from levyinfer.cluster import choose_cluster


def test_ctrl_c_arrives_after_the_block():
    handler, finished = signal.getsignal(signal.SIGINT), False
    with pytest.raises(KeyboardInterrupt), deferred_interrupts():
        signal.raise_signal(signal.SIGINT)
        finished = True
    assert finished
    assert signal.getsignal(signal.SIGINT) is handler


def test_another_thread_may_connect():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(deferred_interrupts()(abs), -1).result() == 1


def test_choosing_a_queue_leaves_ctrl_c_alone(cluster_file, monkeypatch):
    for module in [name for name in sys.modules if name.startswith("dask_jobqueue")]:
        monkeypatch.delitem(sys.modules, module)
    handler = signal.getsignal(signal.SIGINT)
    choose_cluster(cluster=cluster_file())
    assert signal.getsignal(signal.SIGINT) is handler
