"""Gives a Dask client: on this machine, of a running scheduler, or through a job queue."""

from levyinfer.cluster.base import Cluster
from levyinfer.cluster.check import WorkerCheck
from levyinfer.cluster.choice import choose_cluster

__all__ = ["Cluster", "WorkerCheck", "choose_cluster"]
