"""Makes every request to stop look like Ctrl-C, and lets none get lost."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

# SIGHUP is a dropped login, unless `nohup` has it ignored.
STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_REPEAT_SECONDS = 0.02
# Machine code calls back into these, and crashes the process if they raise.
_FRAGILE_MODULES = ("llvmlite.binding.", "numba.core.serialize")
# An exception in these leaves a lock held, on which Dask's event loop then waits for ever.
_FRAGILE_CODE = (threading.Condition.__enter__.__code__, threading.Condition.__exit__.__code__)


class _Stop(KeyboardInterrupt):
    """If the base class itself passes through an `exec`, Python later exits as if by SIGINT."""


def _is_fragile(frame: FrameType | None) -> bool:
    if frame and frame.f_code in _FRAGILE_CODE:
        return True
    while frame and not frame.f_globals.get("__name__", "").startswith(_FRAGILE_MODULES):
        frame = frame.f_back
    return frame is not None


def _signal_ourselves(number: int) -> None:
    if sys.platform == "win32":  # where `os.kill` ends the process, whatever the signal
        signal.raise_signal(number)
    else:  # `raise_signal` would not wake a main thread that waits
        os.kill(os.getpid(), number)


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise `KeyboardInterrupt` on each stop signal that the caller left at its default."""
    received: list[int] = []
    earlier_hook = sys.unraisablehook

    def repeat_soon() -> None:
        threading.Timer(_REPEAT_SECONDS, _signal_ourselves, received[-1:]).start()

    def interrupt(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if not _is_fragile(frame):
            raise _Stop
        repeat_soon()

    def repeat_if_swallowed(unraisable: Any) -> None:
        """Raise the interrupt again if a finaliser dropped it."""
        if received and issubclass(unraisable.exc_type, KeyboardInterrupt):
            repeat_soon()
        else:
            earlier_hook(unraisable)

    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():  # no other gets signals
            for number in STOP_SIGNALS:
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    restore.callback(signal.signal, number, signal.signal(number, interrupt))
            restore.callback(setattr, sys, "unraisablehook", earlier_hook)
            sys.unraisablehook = repeat_if_swallowed
        try:
            yield
        except Exception as error:
            if received:  # an interrupted import or compilation fails in a way of its own
                raise KeyboardInterrupt from error
            raise


@contextmanager
def deferred_interrupts() -> Iterator[None]:
    """Deliver signals after the block, to the handlers that were set before it.

    This is for taking hold of something and arranging its release, which must not be parted.
    A scheduler that is interrupted while it is being built can even hang Python's exit.
    """
    received: list[int] = []
    try:
        with ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():  # No other gets signals.
                for number in STOP_SIGNALS:
                    if (handler := signal.getsignal(number)) is None:
                        continue  # Set outside Python, so it could not be put back.
                    restore.callback(signal.signal, number, handler)
                    if callable(handler):
                        signal.signal(number, lambda caught, _: received.append(caught))
            yield
    finally:
        if received:
            signal.raise_signal(received[0])
