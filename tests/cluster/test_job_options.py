import subprocess
from pathlib import Path

import dask.config
import pytest

from levyinfer.cluster import choose_cluster

KEYS = {"queue": "short", "walltime": "00:20:00"}


@pytest.mark.parametrize(
    ("keys", "lines"),
    [
        (
            {"kind": "slurm", "account": "lab", **KEYS},
            ["#SBATCH -p short", "#SBATCH -A lab", "#SBATCH --cpus-per-task=4"],
        ),
        (
            {"kind": "pbs", **KEYS},
            ["#PBS -q short", "#PBS -l select=1:ncpus=4:mem=954MB", "#PBS -l walltime=00:20:00"],
        ),
        (
            {"kind": "sge", "job_extra_directives": ["-pe smp 4"], **KEYS},
            ["#$ -q short", "#$ -l h_rt=00:20:00", "#$ -pe smp 4"],
        ),
        (
            {"kind": "lsf", "lsf_units": "mb", **KEYS},
            ["#BSUB -q short", "#BSUB -n 4", "#BSUB -M 1000"],
        ),
        (
            {"kind": "htcondor", "disk": "2 GB"},
            ["MY.DaskWorkerCores = 4", "MY.DaskWorkerDisk = 2000000000", "Queue"],
        ),
    ],
)
def test_the_script_of_each_queue(cluster_file, keys, lines):
    path = cluster_file(cores=4, job_script_prologue=["module load python"], **keys)
    script = choose_cluster(cluster=path).job_script()
    assert set(lines) <= set(script.splitlines())
    assert script.index("module load python") < script.index("-m distributed.cli.dask_worker")
    assert "--nthreads 1 " in script
    assert "--nworkers 4 " in script


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf", "htcondor"])
def test_text_reaches_the_worker_as_it_was_written(cluster_file, tmp_path, kind):
    python = tmp_path / "my python"
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o755)
    text = """it's "100%s"; `echo a` $(echo b) *"""
    path = cluster_file(
        kind=kind,
        disk="1 GB" if kind == "htcondor" else None,
        python=str(python),
        local_directory="$SCRATCH/a b",
        worker_extra_args=["--resources", text],
    )
    script = choose_cluster(cluster=path).job_script()
    if kind == "htcondor":
        quoted = script.partition("Arguments = \"-c '")[2].partition("'\"\nExecutable")[0]
        script = quoted.replace("''", "'").replace('""', '"')
    environment = {"SCRATCH": "/x y", "PATH": "/usr/bin:/bin"}
    printed = subprocess.check_output(["sh", "-c", script], env=environment, text=True)
    assert {text, "/x y/a b"} <= set(printed.splitlines())


def test_the_sites_dask_configuration_fills_in_missing_keys(cluster_file):
    site = {"jobqueue.slurm.memory": "2 GiB", "jobqueue.slurm.python": "srun python"}
    path = cluster_file(memory=None)
    with dask.config.set(site):
        script = choose_cluster(cluster=path).job_script()
    assert "#SBATCH --mem=2G" in script
    assert " srun python -m " in script


def test_the_example_is_valid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = Path(__file__).parents[2] / "examples" / "slurm.toml"
    assert "#SBATCH -t 01:00:00" in choose_cluster(cluster=example).job_script()
