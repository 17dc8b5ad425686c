import sys

import arviz
import pytest

import levyinfer as li
from tests.support.cases import invoke


@pytest.mark.parametrize("flags", [[], ["--uncorrected"]])
def test_arviz_opens_the_same_draws_as_python_gives(finished_store, tmp_path, flags):
    done = invoke("export", finished_store, "--out", file := tmp_path / "draws.nc", *flags)
    assert (done.exit_code, done.stdout) == (0, "")
    opened = arviz.from_netcdf(file).posterior
    direct = li.load(finished_store).to_arviz(corrected=not flags).posterior
    assert opened["theta"].equals(direct["theta"])
    assert opened.attrs == direct.attrs
    assert direct.attrs["description"] in " ".join(done.stderr.split())


def test_no_file_is_replaced(finished_store, tmp_path):
    (theirs := tmp_path / "draws.nc").write_text("mine")
    done = invoke("export", finished_store, "--out", theirs)
    assert (done.exit_code, theirs.read_text()) == (2, "mine")


def test_a_missing_writer_names_its_extra(finished_store, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5netcdf", None)
    done = invoke("export", finished_store, "--out", tmp_path / "draws.nc")
    assert done.exit_code == 2
    assert "levyinfer[netcdf]" in done.stderr
    assert not any(tmp_path.iterdir())
