"""One run at a time: a file in the store names its user, and changes as long as that user lives.

File locks would be simpler, but S3 and many cluster file systems have none.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import psutil

from levyinfer.base.interrupts import deferred_interrupts
from levyinfer.errors import InputError, RunError
from levyinfer.storage.hierarchy import CLAIM, Hierarchy

_BEAT_SECONDS = 2.0
_SILENCE_SECONDS = 10.0  # after which a claim is taken for dead, unless its process is seen
_SETTLE_SECONDS = 0.5


def _machine() -> str:
    """Name this machine, and tell apart containers that share a host name."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"  # noqa: PTH115
    return socket.gethostname()


def _read(hierarchy: Hierarchy) -> dict[str, Any] | None:
    files, root = hierarchy.files
    for _ in range(3):  # it may be caught half written
        try:
            return dict(json.loads(files.cat_file(f"{root}/{CLAIM}")))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, TypeError):
            time.sleep(0.05)
    return {}


def _process_lives(holder: dict[str, Any]) -> bool | None:
    """Say whether a claim's process lives, or None if only its heartbeat can tell.

    A process that seems to have started at another time may have been given a dead run's number,
    but a step of the system's clock also moves the start of every process.
    """
    try:
        process = psutil.Process(holder["pid"])
        if process.pid == os.getpid():  # a claim that we could not remove has a thread no longer
            return any(thread.name == holder["token"] for thread in threading.enumerate())
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        return True if abs(process.create_time() - holder["started"]) < 2 else None
    except psutil.NoSuchProcess:
        return False
    except (psutil.Error, KeyError, TypeError, ValueError):
        return None


def _is_alive(hierarchy: Hierarchy, holder: dict[str, Any]) -> bool:
    if not holder:
        return False
    if holder.get("machine") == _machine() and (alive := _process_lives(holder)) is not None:
        return alive
    deadline = time.monotonic() + _SILENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(_BEAT_SECONDS / 8)
        if (now := _read(hierarchy)) != holder:
            return now is not None
    return False


def _named(holder: dict[str, Any]) -> str:
    return f"process {holder.get('pid')} on {str(holder.get('machine')).split()[0]}"


def _in_use(hierarchy: Hierarchy, holder: dict[str, Any] | None) -> InputError:
    return InputError(
        f"{hierarchy.name} is in use by another run ({_named(holder or {})}). Wait for it or stop "
        "it, or name another store."
    )


class _Claim:
    """One run's hold on a store, which it loses if another run takes it for dead."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.token, self.released = uuid.uuid4().hex, threading.Event()
        self.loss: str | None = None
        self._hierarchy = hierarchy
        self._beats = count()
        self._looked_at = time.monotonic()
        self._owner = {
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "token": self.token,
        }
        self._heart = threading.Thread(target=self.keep_beating, name=self.token, daemon=True)
        self._made_folder = False

    def take(self, from_the_dead: bool) -> None:
        hierarchy = self._hierarchy
        files, root = hierarchy.files
        try:
            if not (hierarchy.remote or files.exists(root)):
                files.makedirs(root, exist_ok=True)
                self._made_folder = True
            self.write("wb" if from_the_dead else "xb")
        except FileExistsError:
            raise _in_use(hierarchy, _read(hierarchy)) from None
        except OSError as error:
            raise InputError(
                f"Cannot write to {hierarchy.name}: {error.strerror or error}. Free some space, or "
                "name a place where you may write."
            ) from error
        if from_the_dead:  # of two runs that take over at once, the later writer wins
            time.sleep(_SETTLE_SECONDS)
            if (winner := _read(hierarchy) or {}).get("token") != self.token:
                raise _in_use(hierarchy, winner)
        self._heart.start()

    def release(self) -> None:
        files, root = self._hierarchy.files
        with deferred_interrupts(), suppress(OSError):
            self.released.set()
            self._heart.join()
            if self.is_held():
                files.rm_file(f"{root}/{CLAIM}")
                if self._made_folder:
                    files.rmdir(root)  # only if it is empty

    def write(self, mode: str) -> None:
        files, root = self._hierarchy.files
        with files.open(f"{root}/{CLAIM}", mode) as file:
            file.write(json.dumps({**self._owner, "beat": next(self._beats)}).encode())
            if mode == "r+b":
                file.truncate()

    def keep_beating(self) -> None:
        while not self.released.wait(_BEAT_SECONDS) and not self.loss:
            with suppress(Exception):  # the run's own writes report a store that has failed
                if self.is_held():
                    self.write("wb" if self._hierarchy.remote else "r+b")

    def is_held(self) -> bool:
        holder, self._looked_at = _read(self._hierarchy), time.monotonic()
        if holder is None:
            self.loss = f"Its {CLAIM} is gone, so another run may have used it."
        elif holder and holder.get("token") != self.token:
            self.loss = f"Another run ({_named(holder)}) has taken it over."
        return not self.loss

    def verify(self) -> None:
        if time.monotonic() - self._looked_at > 2 * _BEAT_SECONDS:  # the heart was held up too
            with suppress(Exception):
                self.is_held()
        if self.loss:
            raise RunError(
                f"This run has lost {self._hierarchy.name}, and stops. {self.loss} Finished work "
                "is kept. Once no other run uses the store, run the same command again to resume."
            )


@contextmanager
def claim(hierarchy: Hierarchy) -> Iterator[None]:
    """Hold a store for one run. Once the claim is lost, every write raises an error."""
    root, holder = hierarchy.files[1], _read(hierarchy)
    if holder is not None and _is_alive(hierarchy, holder):
        raise _in_use(hierarchy, holder)
    if not hierarchy.remote and Path(root).is_symlink() and not Path(root).exists():
        raise InputError(
            f"{hierarchy.name} is a link to {Path(root).readlink()}, which does not exist. Mend "
            "the link, or name another store."
        )
    ours = _Claim(hierarchy)
    with ExitStack() as stack:
        with deferred_interrupts():
            ours.take(from_the_dead=holder is not None)
            stack.callback(ours.release)
        stack.callback(setattr, hierarchy, "verify_claim", hierarchy.verify_claim)
        hierarchy.verify_claim = ours.verify
        yield
