"""The commands of a batch system: submitting, listing and cancelling jobs."""

import getpass
import logging
import re
import shlex
import shutil
import subprocess
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from levyinfer.cluster.signals import OWN_PROCESS_GROUP
from levyinfer.errors import RunError

if TYPE_CHECKING:
    from dask_jobqueue.core import Job

COMMAND_SECONDS = 60

_NEVER = "(?!)"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Receipt:
    """An accepted job. Its number is unique only within the queue that took it."""

    job_id: str
    cancel_command: tuple[str, ...]  # Its options choose that queue, for the listing as well.


@dataclass(frozen=True)
class BatchSystem:
    """A kind of queue. The commands that dask-jobqueue knows are read from its jobs."""

    title: str
    cluster_class: str  # In dask-jobqueue.
    list_command: str  # Starts a line with the number of each unfinished job.
    stuck: str = _NEVER  # Matches the rest of that line if the job will not start by itself.
    no_jobs: str = _NEVER  # Matches the complaint of a listing that fails only for being empty.
    other_cluster: str = _NEVER  # Finds the name of the cluster that took a job, in the reply.

    def require_commands(self, job: "Job") -> None:
        for command in (job.submit_command, job.cancel_command):
            program = shlex.split(command)[0]
            if shutil.which(program) is None:
                raise RunError(
                    f"{self.title}'s command `{program}` is not on PATH. Run on a machine that "
                    "can submit jobs, such as a login node, or load the module that provides it."
                )

    def submit(self, job: "Job") -> Receipt:
        try:
            reply = _send(job)
            job_id = job._job_id_from_submit_output(reply)
        except (OSError, ValueError) as error:
            raise RunError(
                f"{self.title} did not accept a job: {str(error).strip().rstrip('.')}. Compare "
                "the cluster file with your site's rules; a dry run prints the job script."
            ) from error
        cancel_command = shlex.split(job.cancel_command)
        if cluster := re.search(self.other_cluster, reply):
            cancel_command += ["--clusters", cluster[1]]
        return Receipt(job_id, tuple(cancel_command))

    def lost(self, receipts: Collection[Receipt]) -> dict[Receipt, str | None]:
        """The jobs that will bring no worker: a stuck one with its state, an ended one with None.

        The jobs of a queue that does not answer are not among them.
        """
        lost: dict[Receipt, str | None] = {}
        for cancel_command, some in _by_queue(receipts):
            try:
                listed = self._list(cancel_command[1:])
            except (OSError, KeyError, ImportError) as error:  # the last two: no user name
                logger.debug("Cannot list the jobs: %s", error)
                continue
            for receipt in some:
                line = listed.get(receipt.job_id.partition(".")[0])
                if line is None:
                    lost[receipt] = None
                elif state := re.match(self.stuck, line):
                    lost[receipt] = state[1].strip()
        return lost

    def cancel(self, receipts: Collection[Receipt]) -> None:
        for cancel_command, some in _by_queue(receipts):
            command = [*cancel_command, *(receipt.job_id for receipt in some)]
            try:
                _output(command)
            except OSError as error:
                # Most systems also complain of a job that has already ended.
                if list(self.lost(some).values()).count(None) < len(some):
                    logger.warning(
                        "%s may still hold jobs of this run: %s. Cancel them with `%s`.",
                        self.title,
                        error,
                        shlex.join(command),
                    )

    def _list(self, options: tuple[str, ...]) -> dict[str, str]:
        """What the queue says of each unfinished job, by its number."""
        user = getpass.getuser()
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
    ),
}


def _by_queue(receipts: Collection[Receipt]) -> Iterator[tuple[tuple[str, ...], list[Receipt]]]:
    for command in dict.fromkeys(receipt.cancel_command for receipt in receipts):
        yield command, [receipt for receipt in receipts if receipt.cancel_command == command]


def _send(job: "Job") -> str:
    command = shlex.split(job.submit_command)
    if getattr(job, "use_stdin", False):
        return _output(command, stdin=job.job_script())
    # dask-jobqueue's own file is made by name in the shared folder, where another could be first.
    with TemporaryDirectory(prefix="levyinfer-") as private:
        script = Path(private, "job.sh")
        script.write_text(job.job_script())
        return _output([*command, str(script)])


def _output(command: list[str], stdin: str = "") -> str:
    """What a command prints. Every failure is an `OSError`."""
    try:
        result = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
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
