"""The program of a local worker process.

Its keys come on standard input, which unlike a command line no other user can see. It tells the
client on standard output that it has joined, and lives only as long as its standard input is open,
which the system closes however the client ends.
"""

import asyncio
import os
import pickle
import shutil
import sys
import threading

from distributed import Security, Worker

from levyinfer.cluster.quiet import LOOPBACK, NO_DASHBOARD, quiet_logs

JOINED = b"joined"

_STDIN, _STDOUT, _STDERR = range(3)


def command(scheduler: str, scratch: str) -> list[str]:
    """The command line that runs `main`. With -P, no file in the working folder hides a module."""
    program = f"import sys, {__name__} as worker; worker.main(*sys.argv[1:])"
    return [sys.executable, "-P", "-u", "-c", program, scheduler, scratch]


def main(scheduler: str, scratch: str) -> None:
    security = pickle.load(sys.stdin.buffer)
    watcher = threading.Thread(target=_die_with_client, args=[scratch], daemon=True)
    watcher.start()
    with quiet_logs():
        # `asyncio.run` and a normal exit would wait for work that nobody wants any more.
        asyncio.new_event_loop().run_until_complete(_serve(scheduler, scratch, security))
        watcher.join(timeout=1)  # If the client's death ended the worker, let it clean up.
        os._exit(0)


def _die_with_client(scratch: str) -> None:
    os.read(_STDIN, 1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


async def _serve(scheduler: str, scratch: str, security: Security) -> None:
    worker = await Worker(
        scheduler,
        name=f"local-{os.getpid()}",
        nthreads=1,
        host=LOOPBACK,
        security=security,
        memory_limit=0,
        local_directory=scratch,
        **NO_DASHBOARD,
    )
    os.write(_STDOUT, JOINED)
    os.dup2(_STDERR, _STDOUT)  # What a task prints must not mix with the client's results.
    await worker.finished()
