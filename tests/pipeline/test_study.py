import json
import math
import shutil

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import levyinfer as li
from levyinfer.cli import main
from levyinfer.storage.study_store import StudyStore
from levyinfer.workers import parcels
from levyinfer.workers.parcels import Parcels
from tests.support.cases import ANSWERS, job, problem

EXACT = ANSWERS["geometric"]["parameters"]["theta"]["mean"]
LEVEL_1 = ANSWERS["geometric"]["by_level"]["1"]["theta_mean"]
SMALL = {"methods": ["unbiased", "pmmh-1"], "budgets": [0.02, 0.04, 0.08], "replicates": 12}


def study(store, client, case="geometric", **options):
    return li.study(job(case), store=store, client=client, progress=False, **options)


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("study") / "study.zarr"
    return store, study(store, client, **SMALL)


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "copy.zarr")


def test_the_plans_travel_once_and_not_with_each_replicate(store, client, monkeypatch):
    def measured(self, call):
        sizes.append(len(contents := dumps(self, call)))
        return contents

    dumps, sizes = Parcels.dumps, []
    monkeypatch.setattr(Parcels, "dumps", measured)
    monkeypatch.setattr(parcels, "_SMALLEST", 1000)
    study(store, client, replicates=13)
    assert 0 < max(sizes) < 1000


def test_each_method_tends_to_its_exact_value(finished):
    found = finished[1].summary.sel(parameter="theta")
    assert (abs(found["limit"] - [EXACT, LEVEL_1]) < 4 * found["limit_se"]).all()
    assert 0 < abs(found["reference"] - EXACT) < 4 * found["reference_se"]
    assert found["cost_ratio"].values[:, -1].tolist() == [1, math.inf]
    assert len(np.unique(found["estimate"])) == found["estimate"].size
    for cost in ("cpu_seconds", "wall_seconds", "path_steps"):
        assert (found[cost].diff("budget") > 0).all()


def test_plain_xarray_opens_the_store(finished):
    stored = xr.open_datatree(finished[0], engine="zarr")["summary"].to_dataset()
    assert stored["estimate"].dims == ("method", "budget", "replicate", "parameter")
    for name, values in finished[1].summary.variables.items():
        np.testing.assert_equal(stored[name].values.tolist(), values.values.tolist())


def test_a_finished_study_is_not_computed_again(finished, store, client):
    before = contents(store)
    assert study(store, client).summary.identical(finished[1].summary)
    assert contents(store) == before


def unfinish(path):
    """Give the store the root that it had while its replicates ran."""
    store = StudyStore(path)
    store.set_manifest(store.manifest().model_copy(update={"groups": {}}))


def test_lost_and_damaged_replicates_are_left_out_and_then_recomputed(finished, store, client):
    records = store / "replicates" / "records"
    (records / "c.0.9.0").unlink()
    (records / "c.1.7.0").write_bytes((records / "c.1.7.0").read_bytes()[::-1])
    shutil.copy(records / "c.1.0.0", records / "c.1.5.0")
    unfinish(store)
    partial = json.loads(command("summary", store, "--json").stdout)
    assert (partial["complete"], partial["replicates"]) == (False, 5)
    assert li.load(store).to_dict()["replicates"] == 5
    mended, whole = study(store, client).summary, finished[1].summary
    assert mended["estimate"].identical(whole["estimate"])
    assert int((mended["wall_seconds"] != whole["wall_seconds"]).any("budget").sum()) == 3


def test_a_study_with_nothing_finished_says_so(store, tmp_path):
    shutil.rmtree(store / "replicates")
    unfinish(store)
    assert command("summary", store).stdout.startswith("INCOMPLETE")
    assert json.loads(command("summary", store, "--json").stdout)["methods"] == {}
    assert command("report", store, "--out", tmp_path / "page.html").exit_code == 0


def test_more_replicates_and_a_reference_keep_the_finished_work(finished, store, client):
    longer = study(store, client, replicates=13, reference={"theta": EXACT}).summary
    for name in ("estimate", "cpu_seconds"):
        assert longer[name].isel(replicate=slice(12)).identical(finished[1].summary[name])
    assert longer.sizes["replicate"] == 13
    assert (longer["reference"].item(), longer["reference_se"].item()) == (EXACT, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"case": "sp500-paper"}, "another model or prior, and other data"),
        ({"seed": 1}, "seed = 0, not 1"),
        ({"budgets": [1]}, "budgets"),
        ({"methods": ["unbiased"]}, "methods"),
        ({"methods": {"unbiased": {"particles": 8}, "pmmh-1": {}}}, "other settings for unbiased"),
    ],
)
def test_another_study_is_refused(store, client, change, message):
    before = contents(store)
    with pytest.raises(li.InputError, match=message):
        study(store, client, **change)
    assert contents(store) == before


def test_other_stores_and_folders_are_refused(store, client, tmp_path):
    with pytest.raises(li.InputError, match="left as it is"):
        li.infer(job("geometric"), store=store, client=client, progress=False)
    with pytest.raises(li.InputError, match="left as it is"):
        study(tmp_path, client)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--replicates 1", "replicates"),
        ("--reference thta=1", "Did you mean 'theta'"),
        ("--reference theta=nan", "finite"),
        ("--methods pmmh", "pmmh-LEVEL"),
        ("--methods pmmh-99", "pmmh-99"),
        ("--methods paper,paper", "twice"),
        ("--budgets 2,1", "rising"),
        ("--budgets 0", "budgets"),
        ("--budgets soon", "soon"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, flags, message):
    result = command("study", job("geometric"), "--out", tmp_path / "new.zarr", *flags.split())
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert not any(tmp_path.iterdir())


def test_the_commands_print_the_study(finished, store):
    found = finished[1]
    assert command("summary", store).stdout.strip() == repr(found)
    printed = json.loads(command("study", job("geometric"), "--out", store, "--json").stdout)
    plain = printed["methods"]["pmmh-1"]["parameters"]["theta"]
    assert plain["mse"] == found.summary["mse"].values[1, :, 0].tolist()
    assert plain["cost_ratio"][-1] is None
    assert "never" in repr(found)


def test_own_methods_with_two_parameters_reach_the_page_as_text(client, tmp_path):
    name, page = r"_<b>$\nothing$", tmp_path / "page.html"
    methods = {name: {"method": "pmmh", "base_level": 1, "particles": 24}}
    options = {"budgets": [0.005], "replicates": 2, "reference": {"kappa": 1, "sigma": 1.36}}
    found = study(None, client, "brownian-gaps", methods=methods, **options)
    assert found.summary["particles"].item() == 24
    assert "2 replicates say little" in found.warnings[0]
    found.report(page)
    assert "<b>" not in page.read_text()
    assert all(part in page.read_text() for part in ("&lt;b&gt;", "Error of sigma", "image/png"))


def test_a_study_takes_several_series(client):
    posed = problem("brownian-gaps")
    values, units = posed.series.values[:12, 0], np.repeat(["a", "b"], 6)
    options = {"methods": ["pmmh-1"], "budgets": [0.02], "replicates": 4, "progress": False}
    reference = {"kappa": 1.0, "sigma": 1.0}
    apart, joined = (
        li.study(posed.model, values, units=one, reference=reference, client=client, **options)
        for one in (units, None)
    )
    assert np.isfinite(apart.summary["estimate"]).all()
    assert (apart.summary["estimate"] != joined.summary["estimate"]).all()
