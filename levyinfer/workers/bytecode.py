"""A model travels as bytecode, which only its own minor version of Python can run."""

import sys


def python_version(hexversion: int | None = None) -> str:
    """A `sys.hexversion`, by default ours, stands for a major and a minor version."""
    number = hexversion or sys.hexversion
    return f"{number >> 24}.{number >> 16 & 0xFF}"


def python_mismatch(workers: str, clients: str) -> str | None:
    """A worker with another Python is reported, since it might crash or compute something else."""
    if workers == clients:
        return None
    return (
        f"has Python {workers}, but the run was started with Python {clients}, and a model cannot "
        f"travel between the two. Start the workers with Python {clients}."
    )
