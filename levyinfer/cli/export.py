"""The command `export`."""

import click

from levyinfer.cli import common


@click.command()
@click.argument("store")
@click.option("--out", metavar="FILE.nc", required=True, help="A new NetCDF file.")
@click.option("--job", metavar="JOB", help="Its job, to add data sets from prior and posterior.")
@click.option("--uncorrected", is_flag=True, help="The base level's draws, with their bias.")
@common.guarded()
def export(store: str, out: str, job: str | None, uncorrected: bool) -> None:
    """Write the draws in STORE to a file that ArviZ opens.

    They are resampled from the corrected weights, and a note says what that costs.
    """
    from levyinfer.report.files import destination

    path = destination(out)

    with common.importing():
        from levyinfer.base.findings import within
        from levyinfer.pipeline.runs.results import load_run
        from levyinfer.report.contents import Contents
        from levyinfer.report.export import draws_tree, write_netcdf
        from levyinfer.report.text import remarks

    result = load_run(store)
    draws = draws_tree(Contents.of(result.tree), not uncorrected, result._simulator(job))
    write_netcdf(draws, path)
    notes = [draws.attrs["description"]]
    if not draws.attrs["complete"]:
        notes.append("The run is incomplete: these draws come from its finished part.")
    warnings = result.warnings
    for name in sorted(draws.children.keys() & {"prior_predictive", "posterior_predictive"}):
        lines = draws[name].attrs["warnings"].splitlines()
        warnings += within(f"In {name}", [line for line in lines if line not in warnings])
    for line in [*remarks({"notes": notes, "warnings": warnings}), f"Wrote {path}."]:
        click.echo(line, err=True)
