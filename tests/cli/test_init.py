import os
import re
import shlex
import shutil
import stat
import subprocess
from pathlib import Path

import numpy as np
import pytest

import levyinfer as li
from levyinfer.model.job import load_job
from levyinfer.pipeline.options import Subject
from tests.support.cases import COMMAND, invoke, job


def test_the_job_is_the_volatility_case_and_runs_as_it_stands(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    assert invoke("init").exit_code == 0
    written, case = load_job("job.toml"), load_job(job("sp500-volatility"))
    assert np.array_equal(written.series().values, case.series().values)
    quick = {"iterations": 16, "particles": 64, "base_level": 1, "max_level": 2}
    result = li.infer("job.toml", client=client, progress=False, **quick)
    assert result.summary["parameter"].values.tolist() == ["kappa", "mu", "sigma"]


def test_the_lines_that_are_commented_out_are_valid(tmp_path):
    invoke("init", tmp_path)
    path = tmp_path / "job.toml"
    path.write_text(re.sub(r"^# (?=\w+ = )", "", path.read_text(), flags=re.MULTILINE))
    subject = Subject.of(path)
    assert subject.job_options().keys() == {"precision", "chains", "seed", "forecast"}
    assert subject.series(None).gaps.max() > 1


@pytest.mark.parametrize("folder", ["new/deeper", "it's $HOME; here", "-dash"])
def test_the_printed_commands_name_the_files(tmp_path, monkeypatch, folder):
    monkeypatch.chdir(tmp_path)
    run, report = map(shlex.split, invoke("init", "--", folder).stdout.splitlines()[-2:])
    assert (run[:2], report[:2]) == (["levyinfer", "run"], ["levyinfer", "report"])
    assert Path(run[2]).samefile(tmp_path / folder / "job.toml")
    assert not run[2].startswith("-")
    assert report[2] == run[4]


@pytest.mark.parametrize("name", ["job.toml", "sp500.csv"])
def test_nothing_is_written_if_either_file_exists(tmp_path, name):
    (theirs := tmp_path / name).write_text("mine")
    done = invoke("init", tmp_path)
    assert done.exit_code == 2
    assert "another folder" in done.stderr
    assert (list(tmp_path.iterdir()), theirs.read_text()) == ([theirs], "mine")
    assert "Cannot make the folder" in invoke("init", theirs).stderr


def test_a_read_only_package_gives_writable_copies(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(li.__file__).parent, tmp_path / "site/levyinfer", ignore=ignored)
    for file in (package / "cli/starter").iterdir():
        file.chmod(0o444)
    environment = {**os.environ, "PYTHONPATH": str(package.parent)}
    subprocess.run([*COMMAND, "init", "mine"], cwd=tmp_path, env=environment, check=True)
    modes = [file.stat().st_mode & stat.S_IWUSR for file in (tmp_path / "mine").iterdir()]
    assert modes == [stat.S_IWUSR] * 2
