"""The `levyinfer` command."""

import click

from levyinfer._version import __version__
from levyinfer.cli.compare import compare
from levyinfer.cli.export import export
from levyinfer.cli.filter import filter
from levyinfer.cli.init import init
from levyinfer.cli.report import report
from levyinfer.cli.rolling import backtest, update
from levyinfer.cli.run import run, summary
from levyinfer.cli.simulate import simulate
from levyinfer.cli.study import study

_COMMANDS = [init, run, update, backtest, summary, compare, report, export, filter, simulate, study]


@click.group(
    commands=_COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="levyinfer")
@click.option("--debug", is_flag=True, hidden=True)
def main(debug: bool) -> None:
    """Bayesian inference for Lévy-driven SDEs, without the bias of a time step."""
