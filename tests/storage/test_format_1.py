"""Every release must open this store, which is why it is never made again."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import levyinfer as li

KEPT = Path(__file__).with_name("format-1")


def test_a_store_of_format_1_gives_the_numbers_that_its_run_printed(tmp_path):
    shutil.unpack_archive(KEPT / "run.zarr.tar.gz", tmp_path, filter="data")
    printed = json.loads((KEPT / "printed.json").read_text())
    found = li.load(tmp_path / "run.zarr").to_dict()
    assert (found["complete"], found["iterations"]) == (True, printed["iterations"])
    expected = printed["parameters"]["theta"]
    for key in ("mean", "se", "sd", "q05", "q50", "q95", "uncorrected_mean"):
        assert found["parameters"]["theta"][key] == pytest.approx(expected[key], rel=1e-9)
    assert found["last_state"]["mean"] == pytest.approx(printed["last_state"]["mean"], rel=1e-9)
    with xr.open_datatree(tmp_path / "run.zarr", engine="zarr") as tree:
        assert tree.attrs["format_version"] == 1
        assert tree["summary"]["mean"].item() == expected["mean"]
        smoothed = li.load(tmp_path / "run.zarr").summary["smoothed_mean"].values
        assert smoothed == pytest.approx(tree["summary"]["smoothed_mean"].values, rel=1e-9)
