"""Turns a user's options into a cluster."""

from pathlib import Path

from distributed import Client

from levyinfer.cluster.base import Cluster
from levyinfer.cluster.existing import BorrowedClient, RunningScheduler
from levyinfer.cluster.jobqueue import JobQueue
from levyinfer.cluster.local import LocalProcesses
from levyinfer.errors import InputError


def choose_cluster(
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    client: Client | None = None,
    security: bool | None = None,
) -> Cluster:
    """Check the options, of which at most one says where, and start nothing.

    `workers` counts processes on this machine, by default one for each usable CPU. `scheduler`
    is an address or a scheduler file, `cluster` a TOML file that describes a job queue, and
    `client` the caller's own, which is left open. A cluster that we start admits only holders of
    its temporary keys, unless `security` is False.
    """
    options = {"workers": workers, "scheduler": scheduler, "cluster": cluster, "client": client}
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise InputError(
            f"The options {' and '.join(given)} each say where the work runs. Give only one."
        )
    if client is not None:
        return BorrowedClient(client, security)
    if scheduler is not None:
        return RunningScheduler(str(scheduler), security)
    if cluster is not None:
        return JobQueue(Path(cluster), security)
    return LocalProcesses(workers, security)
