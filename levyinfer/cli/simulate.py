"""The command `simulate`."""

from pathlib import Path
from typing import Any

import click

from levyinfer.cli import common


@click.command()
@common.job
@common.at
@click.option("--length", type=int, required=True, help="The number of observations.")
@click.option("--out", metavar="FILE", required=True, help="A new CSV file.")
@click.option("--level", type=int, help="The level of the path.  [default: 10]")
@common.seed
@common.guarded()
def simulate(job: str, out: str, **options: Any) -> None:
    """Simulate data from JOB, in a file that `run JOB --data FILE` reads."""
    with common.importing():
        from levyinfer.pipeline.simulated_file import simulate_to_file

    for note in simulate_to_file(job, Path(out), **options):
        click.echo(note, err=True)
