"""Carrying a problem to workers that cannot import the user's files."""

import io
import marshal
import pickle
import socket
import sys
import threading
import uuid
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from levyinfer.errors import InputError, RunError
from levyinfer.inference.checks.model_numbers import ModelNumbers
from levyinfer.model.problem import Problem
from levyinfer.numerics.compiler.origins import is_users
from levyinfer.workers.bytecode import python_mismatch, python_version

_PACKING = threading.Lock()


class _ModelPickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle would drop the file's name, which errors give
            return marshal.loads, (marshal.dumps(value),)
        if type(value).__module__.startswith("scipy.stats") and type(value).__name__ == "Normal":
            # Without arguments, as pickle would call it, its `__new__` makes a standard normal.
            return object.__new__, (type(value),), vars(value)
        return super().reducer_override(value)


@dataclass(frozen=True)
class PickledProblem:
    contents: bytes
    python: str  # whose bytecode it holds
    # A worker unpacks even the same bytes anew for each run. A later run may have changed the one
    # copy that it keeps of a user's class.
    run: uuid.UUID = field(default_factory=uuid.uuid4)

    @staticmethod
    def of(problem: Problem) -> "PickledProblem":
        """Whatever comes from a file that is not installed travels by value."""
        numbers = ModelNumbers.of(problem)
        with _PACKING:
            already = cloudpickle.list_registry_pickle_by_value()
            loose = {
                module
                for name, module in list(sys.modules.items())
                if type(module) is ModuleType and module.__name__ == name and name not in already
                if is_users(name)
            }
            for module in loose:
                cloudpickle.register_pickle_by_value(module)
            try:
                contents = io.BytesIO()
                _ModelPickler(contents).dump((problem, numbers))
                return PickledProblem(contents.getvalue(), python_version())
            except (pickle.PicklingError, TypeError, AttributeError) as error:
                raise InputError(
                    f"The model cannot be sent to workers: {error}. Let its functions refer only "
                    "to numbers, arrays, modules and other functions, not to open files or locks."
                ) from error
            finally:
                for module in loose:
                    cloudpickle.unregister_pickle_by_value(module)

    def open(self) -> Problem:
        # A worker that joins in mid-run can be given a task before the client has checked it.
        if fault := python_mismatch(python_version(), self.python):
            raise RunError(f"A worker on {socket.gethostname()} {fault}")
        return _unpack(self.contents, self.run)


@lru_cache(maxsize=4)
def _unpack(contents: bytes, run: uuid.UUID) -> Problem:
    """A worker does no work until its copy of the model has given the client's numbers."""
    problem, numbers = pickle.loads(contents)
    if part := numbers.differing_part(problem):
        raise RunError(
            f"On a worker on {socket.gethostname()}, the model's {part} gives other numbers than "
            "here. It may read a file or import a module that differs there, or hold an object "
            "that pickle does not rebuild. Read such files beforehand, and write such objects "
            "with plain functions and arrays."
        )
    return problem
