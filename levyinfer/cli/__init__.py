"""The command line. Commands import the numerical stack only when they run, so --help is quick."""

from levyinfer.cli.app import main

__all__ = ["main"]
