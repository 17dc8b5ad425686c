"""A model travels as bytecode, which only its own minor version of Python can run."""

import sys


def python_version(hexversion: int | None = None) -> str:
    """The major and minor version that a `sys.hexversion` stands for, by default ours."""
    number = hexversion or sys.hexversion
    return f"{number >> 24}.{number >> 16 & 0xFF}"


def python_mismatch(workers: str, clients: str) -> str | None:
    """What is wrong with a worker, if anything. It might crash, or compute something else."""
    if workers == clients:
        return None
    return (
        f"has Python {workers}, but the run was started with Python {clients}, and a model cannot "
        f"travel between the two. Start the workers with Python {clients}."
    )
