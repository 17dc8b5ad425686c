import signal
import sys
import threading
import time

import pytest

from levyinfer.base.interrupts import interruptible


def test_a_signal_that_a_finaliser_swallows_comes_again():
    class Deaf:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt), interruptible():
        Deaf()
        time.sleep(10)


def test_a_signal_that_a_library_turns_into_an_error_is_still_an_interrupt():
    with pytest.raises(KeyboardInterrupt), interruptible():
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            raise ImportError from None


def test_a_signal_that_is_ignored_stays_so():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with interruptible():
            assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, before)


def test_an_interrupt_never_leaves_a_lock_of_threading_held():
    lock = threading.Lock()
    condition = threading.Condition(lock)

    def interrupt_once_locked(frame, event, function):
        if frame.f_code is threading.Condition.__enter__.__code__ and event == "c_return":
            sys.setprofile(None)
            signal.getsignal(signal.SIGINT)(signal.SIGINT, frame)

    def hold_and_wait():
        sys.setprofile(interrupt_once_locked)
        with condition:
            pass
        time.sleep(5)

    with pytest.raises(KeyboardInterrupt), interruptible():
        hold_and_wait()
    assert not lock.locked()
