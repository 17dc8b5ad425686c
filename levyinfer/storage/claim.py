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
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any

import psutil

from levyinfer.errors import InputError
from levyinfer.storage.hierarchy import CLAIM, Hierarchy

_BEAT_SECONDS = 2.0
_SILENCE_SECONDS = 10.0  # after which a claim from another machine is taken for dead
_SETTLE_SECONDS = 0.5


def _machine() -> str:
    """Containers can share a host name without sharing process numbers."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"  # noqa: PTH115
    return socket.gethostname()


def _read(hierarchy: Hierarchy) -> dict[str, Any] | None:
    files, root = hierarchy.files
    for _ in range(3):  # it may be caught half written
        try:
            return dict(json.loads(files.cat_file(f"{root}/{CLAIM}")))
        except FileNotFoundError:
            return None
        except (ValueError, TypeError):
            time.sleep(0.05)
    return {}


def _is_alive(hierarchy: Hierarchy, holder: dict[str, Any]) -> bool:
    if not holder:
        return False
    if holder.get("machine") == _machine():
        try:
            process = psutil.Process(holder["pid"])
            same = abs(process.create_time() - holder["started"]) < 2
            # A claim that this very process could not remove has a thread no longer.
            if same and process.pid == os.getpid():
                return any(thread.name == holder["token"] for thread in threading.enumerate())
            return same and process.status() != psutil.STATUS_ZOMBIE
        except (psutil.Error, KeyError, TypeError, ValueError):
            return False
    deadline = time.monotonic() + _SILENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(_BEAT_SECONDS / 8)
        if (now := _read(hierarchy)) != holder:
            return now is not None
    return False


def _in_use(hierarchy: Hierarchy, holder: dict[str, Any] | None) -> InputError:
    holder = holder or {}
    return InputError(
        f"{hierarchy.name} is in use by another run (process {holder.get('pid')} on "
        f"{str(holder.get('machine')).split()[0]}). Wait for it or stop it, or name another store."
    )


@contextmanager
def claim(hierarchy: Hierarchy) -> Iterator[None]:
    files, root = hierarchy.files
    path, token = f"{root}/{CLAIM}", uuid.uuid4().hex
    ours = {"machine": _machine(), "pid": os.getpid(), "started": psutil.Process().create_time()}
    beats, released = count(), threading.Event()

    def write(mode: str) -> None:
        with files.open(path, mode) as file:
            file.write(json.dumps({**ours, "token": token, "beat": next(beats)}).encode())

    def keep_beating() -> None:
        while not released.wait(_BEAT_SECONDS):
            with suppress(Exception):  # the run's own writes report a store that has failed
                write("wb" if hierarchy.remote else "r+b")

    holder, made_folder = _read(hierarchy), not (hierarchy.remote or files.exists(root))
    if holder is not None and _is_alive(hierarchy, holder):
        raise _in_use(hierarchy, holder)
    try:
        if not hierarchy.remote:
            files.makedirs(root, exist_ok=True)
        write("xb" if holder is None else "wb")
    except FileExistsError:
        raise _in_use(hierarchy, _read(hierarchy)) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {hierarchy.name}: {error.strerror or error}. Free some space, or "
            "name a place where you may write."
        ) from error
    if holder is not None:  # of two runs that take over at once, the later writer wins
        time.sleep(_SETTLE_SECONDS)
        if (winner := _read(hierarchy) or {}).get("token") != token:
            raise _in_use(hierarchy, winner)
    heart = threading.Thread(target=keep_beating, name=token, daemon=True)
    heart.start()
    try:
        yield
    finally:
        released.set()
        heart.join()
        with suppress(OSError):
            files.rm_file(path)
            if made_folder:
                files.rmdir(root)  # only if it is empty
