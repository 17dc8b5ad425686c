"""Other libraries' filters, each in an environment of its own, made on first use."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

_FOLDER = Path(__file__).parent
_REQUIREMENTS = {"particles": "particles==0.4", "jax": "jax"}


@contextmanager
def peer(name):
    """A function from (particles, level) to one filter's seconds and log-likelihood."""
    environment = _FOLDER / f".venv-{name}"
    python = environment / "bin" / "python"
    if not (environment / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", _REQUIREMENTS[name]], check=True)
        (environment / "installed").touch()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, _FOLDER / f"with_{name}.py"], **pipes) as process:

        def run(particles, level):
            print(particles, level, file=process.stdin, flush=True)
            answer = json.loads(process.stdout.readline())
            return answer["seconds"], answer["value"]

        yield run
