"""Where a module comes from: a library that every worker can import, or the user's own files."""

import sys
import sysconfig
from pathlib import Path

_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "numba")


def package_of(module_name: str | None) -> str:
    return (module_name or "").partition(".")[0]


def is_library(module_name: str | None) -> bool:
    """Whether a module's contents are known by their names alone."""
    package = package_of(module_name)
    return package in _LIBRARIES or (package in sys.stdlib_module_names and not is_users(package))


def is_users(module_name: str | None) -> bool:
    """Whether a module is a script, a notebook or a loose file rather than an installed one."""
    name = module_name or ""
    if name == "__main__" or name not in sys.modules:
        return True
    members = getattr(sys.modules[name], "__dict__", {})
    # A folder without __init__.py has a path but no file.
    file = members.get("__file__") or next(iter(members.get("__path__", ())), "")
    path = Path(str(file))
    if not file or package_of(name) == "levyinfer" or path.suffix not in (".py", ""):
        return False
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not installed and not path.is_relative_to(_STANDARD_LIBRARY)
