"""Makes every request to stop look like Ctrl-C, and lets none get lost."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# SIGHUP is a dropped login, unless `nohup` has it ignored.
STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_REPEAT_SECONDS = 0.05


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise `KeyboardInterrupt` on each stop signal that the caller left at its default."""
    received: list[int] = []
    earlier_hook = sys.unraisablehook

    def interrupt(number: int, _: Any) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def repeat_if_swallowed(unraisable: Any) -> None:
        """Python drops what is raised in a finaliser, or in one of the compiler's callbacks."""
        if received and unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(_REPEAT_SECONDS, os.kill, (os.getpid(), received[-1])).start()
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
