"""Starting and stopping the program of `local_worker.py`.

It is usually a new Python. The command line forks it instead, which saves importing everything a
second time. That is safe only early on, in a process that is all ours and has a single thread.
"""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from levyinfer.base.interrupts import STOP_SIGNALS
from levyinfer.base.processes import ONE_THREAD, OWN_PROCESS_GROUP
from levyinfer.cluster import local_worker

_END_SECONDS = 5.0


class _Fork:
    """The program in a fork of this process, with as much of `Popen`'s interface as we use."""

    def __init__(self) -> None:
        reading, writing = os.pipe()

        def run() -> None:
            os.setpgid(0, 0)
            for number in STOP_SIGNALS:
                signal.signal(number, signal.SIG_DFL)
            os.close(writing)
            os.dup2(reading, 0)
            local_worker.main()

        process = multiprocessing.get_context("fork").Process(target=run)
        process.start()
        os.close(reading)
        self.stdin = os.fdopen(writing, "wb", buffering=0)
        self.poll, self.wait, self.kill = lambda: process.exitcode, process.join, process.kill


Program = subprocess.Popen[bytes] | _Fork
_forked: list[_Fork] = []


@contextmanager
def forked_early() -> Iterator[None]:
    """Fork the program now, if that is safe, for the next `start`. It ends with the block."""
    is_alone = threading.active_count() == 1 and ONE_THREAD.items() <= os.environ.items()
    with ExitStack() as stack:
        if sys.platform == "linux" and is_alone:
            local_worker.preload()
            with suppress(OSError):
                _forked.append(_Fork())
                stack.callback(stop, _forked[-1])
                stack.callback(_forked.clear)
        yield


def start(orders: local_worker.Orders, environment: dict[str, str]) -> Program:
    code = f"import {local_worker.__name__} as program; program.main()"
    program: Any = (
        _forked.pop()
        if _forked
        else subprocess.Popen(
            [sys.executable, "-P", "-c", code],  # With -P, no file of the user's hides a module.
            env=environment,
            stdin=subprocess.PIPE,
            bufsize=0,  # Or closing the pipe to a dead program would raise.
            **OWN_PROCESS_GROUP,
        )
    )
    with suppress(OSError):  # It has died already.
        program.stdin.write(pickle.dumps(orders))
    return program


def stop(program: Program) -> None:
    """A byte ends the program even if another forked process still holds the pipe open."""
    assert program.stdin
    with suppress(OSError, ValueError), program.stdin:
        program.stdin.write(b"\0")
    with suppress(subprocess.TimeoutExpired):
        program.wait(_END_SECONDS)
    program.kill()
    program.wait()
