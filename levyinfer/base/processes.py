"""How the processes that we start are set up."""

import os
import subprocess
import sys
from typing import Any

# These keep the numerical libraries from starting threads, if they are set before NumPy's import.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# For `subprocess`: the terminal's Ctrl-C then reaches only this process, which decides.
OWN_PROCESS_GROUP: dict[str, Any]
if sys.platform == "win32":
    OWN_PROCESS_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    OWN_PROCESS_GROUP = {"process_group": 0}


def child_environment() -> dict[str, str]:
    """Return an environment in which a new Python finds the modules that this one finds."""
    folders = os.pathsep.join(str(folder) or os.curdir for folder in sys.path)
    return {**os.environ, **ONE_THREAD, "PYTHONPATH": folders}
