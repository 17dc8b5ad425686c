"""The commands of a batch system: submitting, listing and cancelling jobs."""

import getpass
import logging
import re
import shlex
import shutil
import subprocess
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

from levyinfer.errors import RunError

if TYPE_CHECKING:
    from dask_jobqueue.core import Job

COMMAND_SECONDS = 60

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class BatchSystem:
    """A kind of queue. The commands that dask-jobqueue knows are read from its jobs."""

    title: str
    cluster_class: str  # In dask-jobqueue.
    list_command: str  # Starts a line with the number of each unfinished job.

    def require_commands(self, job: "Job") -> None:
        for command in (job.submit_command, job.cancel_command):
            program = shlex.split(command)[0]
            if shutil.which(program) is None:
                raise RunError(
                    f"{self.title}'s command `{program}` is not on PATH. Run on a machine that "
                    "can submit jobs, such as a login node, or load the module that provides it."
                )

    def submit(self, job: "Job") -> str:
        """Returns the job's id."""
        command = shlex.split(job.submit_command)
        try:
            if getattr(job, "use_stdin", False):
                reply = _output(command, stdin=job.job_script())
            else:
                with job.job_file() as script:
                    reply = _output([*command, script])
            return job._job_id_from_submit_output(reply)
        except (OSError, ValueError) as error:
            raise RunError(
                f"{self.title} did not accept a job: {str(error).strip().rstrip('.')}. Compare "
                "the cluster file with your site's rules; a dry run prints the job script."
            ) from error

    def ended(self, jobs: Collection["Job"]) -> list["Job"]:
        """Those of the jobs that have left the queue; none, if the queue does not answer."""
        # HTCondor's options that choose a remote queue are the same for every command.
        options = shlex.split(next(iter(jobs)).cancel_command)[1:]
        try:
            user = getpass.getuser()
            command = [word.format(user=user) for word in self.list_command.split()]
            listed = re.findall(r"^\s*(\d+)", _output(command + options), re.MULTILINE)
        except (OSError, KeyError) as error:
            logger.debug("Cannot list the jobs: %s", error)
            return []
        return [job for job in jobs if job.job_id.partition(".")[0] not in listed]

    def cancel(self, jobs: Collection["Job"]) -> None:
        if not jobs:
            return
        command = shlex.split(next(iter(jobs)).cancel_command) + [job.job_id for job in jobs]
        try:
            _output(command)
        except OSError as error:
            # Most systems also complain of a job that has already ended.
            if len(self.ended(jobs)) < len(jobs):
                logger.warning(
                    "%s may still hold jobs of this run: %s. Cancel them with `%s`.",
                    self.title,
                    error,
                    shlex.join(command),
                )


BATCH_SYSTEMS = {
    "slurm": BatchSystem("Slurm", "SLURMCluster", "squeue --all --noheader -o %i -u {user}"),
    "pbs": BatchSystem("PBS", "PBSCluster", "qselect -u {user}"),
    "sge": BatchSystem("SGE", "SGECluster", "qstat -u {user}"),
    "lsf": BatchSystem("LSF", "LSFCluster", "bjobs -w -u {user}"),
    "htcondor": BatchSystem("HTCondor", "HTCondorCluster", "condor_q -af ClusterId"),
}


def _output(command: list[str], stdin: str = "") -> str:
    """What a command prints. Every failure is an `OSError`."""
    try:
        result = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
            process_group=0,  # Ctrl-C in mid-submission would leave a job whose id nobody knows.
        )
    except subprocess.TimeoutExpired:
        raise TimeoutError(f"`{command[0]}` gave no answer in {COMMAND_SECONDS} s") from None
    if result.returncode != 0:
        complaint = (result.stderr or result.stdout).strip()
        raise OSError(f"`{command[0]}` ended with status {result.returncode}: {complaint}")
    return result.stdout
