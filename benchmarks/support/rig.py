"""A scheduler, workers and commands, each a real process that can be killed and soon replaced.

They are forked from a server that has done the imports, which saves seconds at each start.
"""

import asyncio
import multiprocessing
import os
import signal
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import dask.config
from distributed import Scheduler, Worker

from benchmarks.support.waiting import wait_until
from levyinfer.cli import main
from levyinfer.cluster.quiet import LOOPBACK, NO_DASHBOARD, lean_config

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["benchmarks.support.preloaded"])


def _logged(log, environment, function, *arguments):
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    function(*arguments)


def _command_line(arguments):
    main(arguments)


def _serve(kind, threads, options, address_file):
    async def serve():
        server = await kind(host=LOOPBACK, **NO_DASHBOARD, **options)
        address_file.write_text(server.address)
        await server.finished()

    dask.config.set(lean_config(threads))
    asyncio.new_event_loop().run_until_complete(serve())
    os._exit(0)


class Rig:
    def __init__(self, folder):
        self.scheduler, self.address, self.workers, self.plugins = None, None, [], ()
        self._folder, self._numbers, self._processes = folder, count(), []

    def _start(self, function, *arguments, environment=None):
        log = self._folder / f"{next(self._numbers)}.log"
        log.touch()
        process = _FORKS.Process(
            target=_logged, args=(log, environment or {}, function, *arguments)
        )
        process.start()
        process.log = log
        self._processes.append(process)
        return process

    def _server(self, kind, threads, **options):
        file = self._folder / f"{next(self._numbers)}.address"
        file.touch()
        options["local_directory"] = str(self._folder)
        return self._start(_serve, kind, threads, options, file), file

    def command(self, arguments, environment=None):
        """The command line's process. Both of its outputs go to its `log`."""
        return self._start(_command_line, list(map(str, arguments)), environment=environment)

    def mend(self, workers=2):
        """Start whatever is missing or dead. A new scheduler gets new workers."""
        if not (self.scheduler and self.scheduler.is_alive()):
            for worker in self.workers:
                kill(worker)
            self.scheduler, file = self._server(Scheduler, workers, port=0)
            self.address = wait_until(file.read_text)
        self.workers = [worker for worker in self.workers if worker.is_alive()]
        options = {"scheduler_ip": self.address, "nthreads": 1, "memory_limit": 0}
        while len(self.workers) < workers:
            self.workers.append(self._server(Worker, workers, plugins=self.plugins, **options)[0])

    def see_through(self, command, workers=2, seconds=240):
        """Replace dead workers until the command ends, and return its exit status."""
        wait_until(lambda: self.mend(workers) or not command.is_alive(), seconds)
        return command.exitcode

    def close(self):
        for process in self._processes:
            kill(process)


def kill(process):
    if process.is_alive():
        process.kill()
    process.join()


@contextmanager
def rigged():
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        rig = Rig(Path(folder))
        try:
            yield rig
        finally:
            rig.close()


def run_under_fire(rig, arguments, victims, wait):
    """Finish a run, killing the next victim whenever `wait(client)` returns.

    Returns those that were killed, each with what `wait` said.
    """
    killed, client = [], None
    while True:
        rig.mend()
        client = client or rig.command([*arguments, "--scheduler", rig.address])
        victim = next(victims, None)
        if victim is None:
            rig.see_through(client)
        else:
            moment = wait(client)
        if not client.is_alive():
            assert client.exitcode == 0, client.log.read_text()
            return killed
        killed.append((victim, moment))
        if victim == "worker":
            kill(rig.workers[len(killed) % 2])
            continue
        kill(client if victim == "client" else rig.scheduler)
        client.join(60)
        said = client.log.read_text()
        if victim == "scheduler" and client.exitcode != 0:
            assert client.exitcode == 1, said
            assert "cheduler" in said.partition("Error: ")[2], said
        assert "Traceback" not in said, said
        client = None
