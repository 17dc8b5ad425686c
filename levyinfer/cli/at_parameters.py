"""The commands that work at fixed parameters: `filter` and `simulate`."""

from pathlib import Path
from typing import Any

import click

from levyinfer.cli import common


@click.command()
@common.job
@common.at
@click.option("--level", type=int, help="Filter at this level; without it, there is no bias.")
@click.option("--particles", type=int, help="Particles of each filter.  [default: 512]")
@click.option("--repeats", type=int, help="Filters to average.  [default: 100]")
@common.seed
@common.where
@common.data
@common.as_json
@common.guarded()
def filter(job: str, data: str | None, as_json: bool, **options: Any) -> None:
    """Estimate the log-likelihood of JOB at given parameters."""
    from levyinfer.pipeline import likelihood
    from levyinfer.report.text import filter_text

    found = likelihood.filter(job, data, **options)
    if as_json:
        numbers = {key: float(found[key]) for key in ("log_likelihood", "se", "seconds_per_filter")}
        common.print_json({**numbers, **found.attrs})
    else:
        click.echo(filter_text(found))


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
    from levyinfer.pipeline.simulated_file import simulate_to_file

    for note in simulate_to_file(job, Path(out), **options):
        click.echo(note, err=True)
