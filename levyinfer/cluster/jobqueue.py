"""A scheduler in this process, and workers in the jobs of a batch system."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import dask.config
from distributed import Client, Security

from levyinfer.base.interrupts import deferred_interrupts
from levyinfer.cluster.base import Cluster
from levyinfer.cluster.batch import BATCH_SYSTEMS
from levyinfer.cluster.cluster_file import read_cluster_file
from levyinfer.cluster.job_options import (
    job_options,
    scheduler_options,
    secure_protocol,
    shared_folder,
)
from levyinfer.cluster.jobqueue_internals import QueueJob, make_job
from levyinfer.cluster.keys import sample_keys, shared_keys, worker_arguments
from levyinfer.cluster.quiet import lean_config, quiet_logs
from levyinfer.cluster.scaling import Scaler
from levyinfer.errors import InputError, RunError
from levyinfer.workers.dask_internals import count_workers

if TYPE_CHECKING:
    from dask_jobqueue.core import JobQueueCluster


class JobQueue(Cluster):
    """The queue that a cluster file describes."""

    def __init__(self, path: Path, security: bool | None = None) -> None:
        self._path = path
        self._file = read_cluster_file(path)
        self._system = BATCH_SYSTEMS[self._file.kind]
        self._cluster_class = getattr(_import_dask_jobqueue(path), self._system.cluster_class)
        self._job_options = job_options(self._file, str(path))
        self.most_threads = self._file.max_jobs * self._job_options["cores"]
        self._protocol = secure_protocol(self._file, security, str(path))  # None if it is open.
        if self._protocol:
            self._job_options["protocol"] = self._protocol
        self._sample_job(log_directory=None)  # Checking must not make the folder.
        self._scaler: Scaler | None = None

    def job_script(self) -> str:
        return self._sample_job().script

    @contextmanager
    def connect(self) -> Iterator[Client]:
        self._system.require_commands(self._sample_job())
        with quiet_logs(), ExitStack() as stack:
            with deferred_interrupts():
                keys = None
                if self._protocol:
                    keys = stack.enter_context(shared_keys(shared_folder(self._file)))
                cluster = stack.enter_context(self._start_scheduler(keys))
                address = cluster.scheduler.contact_address or cluster.scheduler.address
                self._scaler = Scaler(
                    cluster,
                    self._system,
                    partial(self._job, address, keys),
                    self._job_options["cores"],
                    self._file.max_jobs,
                )
                stack.callback(self._scaler.close)
                client = stack.enter_context(closing(Client(cluster, set_as_default=False)))
            yield client

    def status(self, client: Client) -> str | None:
        assert self._scaler is not None, "status is for a connected cluster"
        if self._scaler.failure is not None:
            raise self._scaler.failure
        queue = f"the {self._system.title} queue"
        if silence := self._scaler.silence:
            queue += f", which does not answer ({silence})"
        if waiting := self._scaler.waiting_jobs:
            return f"{waiting} {'job' if waiting == 1 else 'jobs'} waiting in {queue}"
        return None if count_workers(client.cluster.scheduler) else f"No worker yet from {queue}"

    def expects_workers(self, client: Client) -> bool:
        return bool(self._scaler and self._scaler.waiting_jobs and not self._scaler.silence)

    def _job(self, address: str, keys: Security | None, name: str, **overrides: Any) -> QueueJob:
        options = self._job_options | overrides
        if keys:
            options["worker_extra_args"] = [*options["worker_extra_args"], *worker_arguments(keys)]
        return make_job(self._cluster_class, address, name, options)

    def _sample_job(self, **overrides: Any) -> QueueJob:
        keys = sample_keys(shared_folder(self._file)) if self._protocol else None
        address = f"{self._protocol or 'tcp://'}SCHEDULER:PORT"
        try:
            return self._job(address, keys, "NAME", **overrides)
        except OSError as error:
            raise InputError(
                f"{self._path}: log_directory cannot be made: {error}. Choose a writable folder."
            ) from error
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{self._path}: dask-jobqueue refuses these settings: {error!r}. Check them, and "
                "the section 'jobqueue' of Dask's configuration."
            ) from error

    def _start_scheduler(self, keys: Security | None) -> "JobQueueCluster":
        options = {"scheduler_options": scheduler_options(self._file, self._protocol)}
        try:
            with dask.config.set(lean_config(self.most_threads)):
                return self._cluster_class(
                    silence_logs=False, security=keys, **options, **self._job_options
                )
        except (ImportError, OSError, RuntimeError, ValueError) as error:
            raise RunError(
                f"{self._path}: the scheduler cannot start: {str(error).rstrip('.')}. "
                "Check 'interface', 'security' and [scheduler_options]."
            ) from error


def _import_dask_jobqueue(path: Path) -> ModuleType:
    """Importing dask-jobqueue makes Ctrl-C exit with status 0, so the handler is put back."""
    try:
        with deferred_interrupts():
            import dask_jobqueue
    except ImportError:
        raise InputError(
            f"{path}: a job queue needs dask-jobqueue, which is not installed. "
            "Install the extra: pip install 'levyinfer[jobqueue]'."
        ) from None
    except ValueError as error:
        raise InputError(
            f"{path}: dask-jobqueue cannot be imported here: {error}. "
            "Import dask_jobqueue in the main thread first."
        ) from error
    return dask_jobqueue
