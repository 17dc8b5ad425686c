"""Puts off Ctrl-C and SIGTERM for the moment in which Dask cannot take them."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from levyinfer.interrupts import STOP_SIGNALS


@contextmanager
def deferred_interrupts() -> Iterator[None]:
    """Deliver signals after the block, to the handlers that were set before it.

    A scheduler or client that is interrupted while it is being built can hang Python's exit.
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
