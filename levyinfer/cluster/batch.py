"""The commands of a batch system: submitting, listing and cancelling jobs."""

import getpass
import logging
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from levyinfer.base.processes import OWN_PROCESS_GROUP
from levyinfer.cluster.jobqueue_internals import QueueJob
from levyinfer.errors import RunError

COMMAND_SECONDS = 60

_NEVER = "(?!)"
# A user sets these for commands typed by hand. They would hide our jobs, or spare them.
_PREFERENCES = ("SQUEUE_", "SCANCEL_", "LSB_BJOBS_")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Receipt:
    """An accepted job. Its number is unique only within the queue that took it."""

    job_id: str
    cancel_command: tuple[str, ...]
    queue_options: tuple[str, ...]  # These lead the listing to that queue.


@dataclass(frozen=True)
class BatchSystem:
    """A kind of queue. The commands that dask-jobqueue knows are read from its jobs."""

    title: str
    cluster_class: str  # In dask-jobqueue.
    list_command: str  # Starts a line with the number of each unfinished job.
    stuck: str = _NEVER  # Matches the rest of that line if the job will not start by itself.
    no_jobs: str = _NEVER  # Matches the complaint of a listing that fails only for being empty.
    other_cluster: str = _NEVER  # Finds the name of the cluster that took a job, in the reply.
    # The options that choose a queue, each with a pattern for the ways to write it in a command.
    choosing_options: tuple[tuple[str, str], ...] = ()

    def require_commands(self, job: QueueJob) -> None:
        for program in (job.submit_command[0], job.cancel_command[0]):
            if shutil.which(program) is None:
                raise RunError(
                    f"{self.title}'s command `{program}` is not on PATH. Run on a machine that "
                    "can submit jobs, such as a login node, or load the module that provides it."
                )

    def submit(self, job: QueueJob) -> Receipt:
        try:
            reply = _send(job)
            job_id = job.id_in(reply)
        except (OSError, ValueError) as error:
            if isinstance(error, TimeoutError | ValueError):
                logger.warning(
                    "%s may hold a job whose number it did not tell. Look for it with `%s`.",
                    self.title,
                    self.list_command.format(user="$USER"),
                )
            raise RunError(
                f"{self.title} did not accept a job: {str(error).strip().rstrip('.')}. Compare "
                "the cluster file with your site's rules; a dry run prints the job script."
            ) from error
        if chosen := self._queue_options(job.cancel_command):
            return Receipt(job_id, tuple(job.cancel_command), chosen)
        cluster = re.search(self.other_cluster, reply)
        chosen = ("--clusters", cluster[1]) if cluster else self._queue_options(job.submit_command)
        return Receipt(job_id, (*job.cancel_command, *chosen), chosen)

    def _queue_options(self, command: list[str]) -> tuple[str, ...]:
        return tuple(
            word
            for written, value in pairwise(command)
            for option, pattern in self.choosing_options
            if re.fullmatch(pattern, written)
            for word in (option, value)
        )

    def lost(self, receipts: Collection[Receipt]) -> dict[Receipt, str | None]:
        """The jobs that will bring no worker: a stuck one with its state, an ended one with None.

        It raises `OSError` if a queue does not answer.
        """
        lost: dict[Receipt, str | None] = {}
        for some in _by_queue(receipts):
            listed = self._list(some[0].queue_options)
            for receipt in some:
                line = listed.get(receipt.job_id.partition(".")[0])
                if line is None:
                    lost[receipt] = None
                elif state := re.match(self.stuck, line):
                    lost[receipt] = state[1].strip()
        return lost

    def cancel(self, receipts: Collection[Receipt]) -> dict[Receipt, str]:
        """Return the jobs that the queue may still hold, each with advice for the user."""
        left: dict[Receipt, str] = {}
        for some in _by_queue(receipts):
            command = [*some[0].cancel_command, *(receipt.job_id for receipt in some)]
            try:
                _output(command)
            except OSError as error:
                advice = (
                    f"{self.title} may still hold jobs of this run: {error}. Cancel them with "
                    f"`{shlex.join(command)}`."
                )
                ended = self._ended(some)  # of which most systems also complain
                left |= {receipt: advice for receipt in some if receipt not in ended}
        return left

    def _ended(self, receipts: Collection[Receipt]) -> set[Receipt]:
        try:
            return {receipt for receipt, state in self.lost(receipts).items() if state is None}
        except OSError:
            return set()

    def _list(self, options: tuple[str, ...]) -> dict[str, str]:
        """What the queue says of each unfinished job, by its number."""
        try:
            user = getpass.getuser()
        except (KeyError, ImportError) as error:  # before Python 3.13, which raises OSError
            raise OSError("this process has no user name") from error
        command = [word.format(user=user) for word in shlex.split(self.list_command)]
        try:
            listing = _output([*command, *options])
        except OSError as error:
            if re.search(self.no_jobs, str(error)):
                return {}
            raise
        return dict(re.findall(r"^[ \t]*(\d+)[ \t]*(.*)", listing, re.MULTILINE))


BATCH_SYSTEMS = {
    "slurm": BatchSystem(
        "Slurm",
        "SLURMCluster",
        "squeue --all --noheader -o '%i %r' -u {user}",
        stuck=r"(JobHeld\w+|JobHoldMaxRequeue|.*requeued held|DependencyNeverSatisfied"
        r"|BadConstraints|Partition(?:Time|Node)Limit)",
        other_cluster=r"\d(?: on cluster |;)(\S+)",  # the second with --parsable
    ),
    "pbs": BatchSystem("PBS", "PBSCluster", "qselect -u {user}"),
    "sge": BatchSystem(
        "SGE",
        "SGECluster",
        "qstat -u {user}",
        stuck=r"(?:\S+\s+){3}(E\w*)",  # after the priority, the name and the user
    ),
    "lsf": BatchSystem(
        "LSF",
        "LSFCluster",
        "bjobs -w -u {user}",
        stuck=r"\S+\s+(PSUSP)\b",  # after the user
        no_jobs=r"No (unfinished )?job found",
    ),
    "htcondor": BatchSystem(
        "HTCondor",
        "HTCondorCluster",
        "condor_q -af ClusterId JobStatus HoldReasonCode HoldReason",
        stuck=r"5 (?!16 )\S+ (.*)",  # Status 5 is held. Code 16 lasts only while input is spooled.
        choosing_options=(
            ("-name", "--?(n|na|nam|name|r|re|rem|remo|remot|remote)"),
            ("-pool", "--?(p|po|poo|pool)"),
            ("-addr", "--?addr(ess)?"),
        ),
    ),
}


def _by_queue(receipts: Collection[Receipt]) -> Iterator[list[Receipt]]:
    for command in dict.fromkeys(receipt.cancel_command for receipt in receipts):
        yield [receipt for receipt in receipts if receipt.cancel_command == command]


def _send(job: QueueJob) -> str:
    if job.submits_on_stdin:
        return _output(job.submit_command, stdin=job.script)
    # dask-jobqueue's own file is made by name in the shared folder, where another could be first.
    with TemporaryDirectory(prefix="levyinfer-") as private:
        script = Path(private, "job.sh")
        script.write_text(job.script)
        return _output([*job.submit_command, str(script)])


def _output(command: list[str], stdin: str = "") -> str:
    """What a command prints. Every failure is an `OSError`."""
    try:
        result = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            env={k: v for k, v in os.environ.items() if not k.startswith(_PREFERENCES)},
            errors="replace",
            timeout=COMMAND_SECONDS,
            **OWN_PROCESS_GROUP,  # Ctrl-C in mid-submission would leave a job that nobody knows.
        )
    except subprocess.TimeoutExpired:
        raise TimeoutError(f"`{command[0]}` gave no answer in {COMMAND_SECONDS} s") from None
    if result.returncode != 0:
        complaint = (result.stderr or result.stdout).strip()
        raise OSError(f"`{command[0]}` ended with status {result.returncode}: {complaint}")
    return result.stdout
