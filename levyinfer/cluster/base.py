"""What every way to run offers to the pipeline."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager

from distributed import Client

from levyinfer.errors import InputError


class Cluster(ABC):
    """A checked choice of where tasks run. Nothing starts before `connect`."""

    most_threads = 0  # that it would grow to, if it grows with the tasks that wait

    @abstractmethod
    def connect(self) -> AbstractContextManager[Client]:
        """A client, never Dask's default one. Leaving stops just what entering started."""

    @abstractmethod
    def status(self, client: Client) -> str | None:
        """What the run waits for, if anything. Raises `RunError` if workers cannot be had."""

    def expects_workers(self, client: Client) -> bool:
        """A run waits for as long as it takes while workers are known to be on their way."""
        return False

    def job_script(self) -> str:
        """The script that each job of a queue would run. Submits nothing."""
        raise InputError(
            "Only a run through a job queue has a job script. Name a cluster file with --cluster."
        )
