"""The command `init`."""

import shlex
from importlib.resources import files
from pathlib import Path

import click

from levyinfer.cli import common
from levyinfer.errors import InputError
from levyinfer.report.files import destination, write_file

_FILES = ("job.toml", "sp500.csv")


@click.command()
@click.argument("folder", default=".")
@common.guarded()
def init(folder: str) -> None:
    """Write an example job and its data into FOLDER, by default the current one."""
    try:
        place = Path(folder).expanduser()
        place.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot make the folder {folder}: {reason}. Name another.") from None
    paths = [destination(place / name, remedy="name another folder") for name in _FILES]
    for path in paths:  # by content, so that a read-only package gives writable copies
        write_file(path, files(__package__).joinpath("starter", path.name).read_bytes())
    job, store, page = (_word(place / name) for name in (_FILES[0], "run.zarr", "report.html"))
    click.echo(
        f"Wrote {paths[0]} and its data, {paths[1]}. Next:\n\n"
        f"  levyinfer run {job} --out {store}\n"
        f"  levyinfer report {store} --out {page}"
    )


def _word(path: Path) -> str:
    """As a shell must be given it, and never like a flag."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))
