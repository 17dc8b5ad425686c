"""Updates and scenarios, against Kalman's filter."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import levyinfer as li
from levyinfer.pipeline.scheduling import crew
from levyinfer.storage.run_store import RunStore
from tests.support.brownian import JOB, exact_ou, rows
from tests.support.cases import CASES, invoke, job
from tests.support.released import unpack
from tests.support.runs import contents

pytestmark = pytest.mark.slow
EXACT = exact_ou.filtered(**rows())
OPTIONS = {"base_level": 2, "iterations": 512, "smooth": False, "forecast": 2, "progress": False}


def update(previous, count=None, **options):
    return li.update(previous, JOB, **rows(count) | {"progress": False} | options)


@pytest.fixture(scope="module")
def old(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("old") / "old.zarr"
    li.infer(JOB, **rows(34), store=store, client=client, quantiles=[0.025], **OPTIONS)
    return store


@pytest.fixture(scope="module")
def new(old):
    before = contents(old)
    update(old, store=old.with_name("new.zarr"))
    assert contents(old) == before
    return old.with_name("new.zarr")


def next_quantile(count, probability):
    """Of the observation one median gap after so many rows."""
    data, times = rows(count)["data"], rows(count)["times"]
    later = times[-1] + np.median(np.diff(times))
    logs, means, sds = exact_ou.filtered(np.append(data, np.nan), np.append(times, later))
    return exact_ou.quantile(exact_ou.posterior(logs.sum(0))[0], means[-1], sds[-1], probability)


def assert_exact_quantile(result, count):
    (found,) = result.to_dict()["quantiles"]
    value, shortfall = next_quantile(count, found["probability"])
    assert abs(found["value"][0] - value) < 4 * found["se"][0] < 0.6
    assert abs(found["shortfall"][0] - shortfall) < 4 * found["shortfall_se"][0] < 0.6


def test_a_run_and_its_update_give_the_quantiles_that_were_named(old, new):
    assert_exact_quantile(li.load(old), 34)
    assert_exact_quantile(li.load(new), 40)
    assert "next z1, 2.5%" in repr(li.load(new))


def test_a_finished_run_gives_other_quantiles_from_the_same_records(old, client, tmp_path):
    store = shutil.copytree(old, tmp_path / "run.zarr")
    found = li.infer(JOB, **rows(34), store=store, client=client, quantiles=[0.9, 1e-9], **OPTIONS)
    common, too_rare = found.to_dict()["quantiles"]
    assert abs(common["value"][0] - next_quantile(34, 0.9)[0]) < 4 * common["se"][0]
    assert np.isnan(too_rare["value"][0])
    assert any("too few draws" in note for note in found.summary.attrs["notes"])
    assert contents(store / "chain") == contents(old / "chain")


def test_an_update_is_exact_where_its_base_level_is_not(client):
    """The case's own steps are exact, so this takes the paper's, which are Euler's."""
    options = OPTIONS | {"preset": "paper", "particles": 200, "iterations": 8192, "forecast": 0}
    options["independent_share"] = 0.9  # A random walk could hardly tell the levels apart.
    result = update(li.infer(JOB, **rows(34), client=client, **options), 36)
    assert result.summary.attrs["updates"] == 1
    assert (abs(exact_ou.errors(result, EXACT.logs[:36].sum(0))) < 4).all()
    sigma = result.summary.sel(parameter="sigma")
    assert abs(sigma["uncorrected_mean"] - sigma["mean"]) > 4 * sigma["se"]


def test_updates_go_on_from_results_that_have_no_store(old, tmp_path):
    update(old, 35, store=tmp_path / "first.zarr")
    result = update(update(li.load(tmp_path / "first.zarr"), 36), 37)
    assert (result.summary.attrs["updates"], result.summary.attrs["rows_since_run"]) == (3, 3)
    assert (abs(exact_ou.errors(result, EXACT.logs[:37].sum(0))) < 4).all()


def test_a_crash_makes_a_new_run_and_says_so(new, client, tmp_path):
    longer = {
        "data": np.append(rows()["data"], [-3, 4]),
        "times": np.append(rows()["times"], [39, 40]),
    }
    result = update(new, **longer, store=tmp_path / "again.zarr", client=client)
    assert "fitted again" in result.summary.attrs["notes"][0]
    assert "uneven" in li.load(tmp_path / "again.zarr").summary.attrs["notes"][0]
    assert (abs(exact_ou.errors(result, exact_ou.filtered(**longer).logs.sum(0))) < 4).all()
    again = update(new, **longer, store=tmp_path / "again.zarr", client=client)
    assert again.summary.identical(result.summary)


def test_a_fault_of_the_earlier_data_is_named_once(client):
    returns = np.random.default_rng(0).normal(size=21) / 100
    options = {"base_level": 0, "method": "pmmh", "iterations": 128, "smooth": False}
    model = li.models.heston({"mu": 0, "kappa": 0.05, "xi": 0.2, "rho": 0, "level": stats.gamma(2)})
    with pytest.warns(UserWarning, match="expects returns in per cent"):
        fit = li.infer(model, returns[:-1], client=client, progress=False, **options)
    with pytest.warns(UserWarning, match="expects returns in per cent"):
        result = li.update(fit, model, returns, progress=False)
    assert result.summary.attrs["updates"] == 1
    assert sum("expects returns in per cent" in one for one in result.warnings) == 1


def test_units_gain_rows_and_appear(client):
    table = pd.DataFrame({"z": rows()["data"][:, 0], "unit": [*"a" * 14, *"b" * 22, *"c" * 4]})
    table["t"] = table.groupby("unit").cumcount() + 1.0

    def given(part):
        return {"data": part.z.values, "times": part.t.values, "units": part.unit.values}

    options = OPTIONS | {"base_level": 3, "iterations": 256}
    fit = li.infer(JOB, **given(table[:34]), start_time=0.0, client=client, **options)
    result = update(fit, **given(table.sort_values(["t", "unit"], ascending=[True, False])))
    logs = sum(exact_ou.filtered(one.z, one.t).logs.sum(0) for _, one in table.groupby("unit"))
    assert result.summary.attrs["new_rows"] == 6
    assert (abs(exact_ou.errors(result, logs)) < 4).all()
    idle = [one.summary.sel(unit="a") for one in (fit, result)]
    assert idle[1]["last_state_mean"] == pytest.approx(idle[0]["last_state_mean"], abs=0.05)
    paths = li.simulate(JOB, after=result, length=1, paths=4000)
    means = paths["observations"].mean("path"), result.summary["forecast_observation_mean"]
    assert abs(means[0] - means[1]).max() < 4 * paths["observations"].std() / np.sqrt(1000)


def test_an_interrupted_update_keeps_its_batches_and_ends_with_the_same_bits(
    old, new, client, tmp_path, monkeypatch
):
    """It is also moved to the workers."""
    store, keep, kept = tmp_path / "new.zarr", crew.keep_round, []

    def keep_some(*arguments):
        keep(*arguments)
        kept.append(arguments[1])
        if len(kept) == 40:
            raise KeyboardInterrupt

    monkeypatch.setattr(crew, "_WORTH_KEEPING", 0)
    monkeypatch.setattr(crew, "keep_round", keep_some)
    with pytest.raises(KeyboardInterrupt):
        update(old, store=store)
    assert "not finished" in li.load(store).warnings[0]
    monkeypatch.setattr(crew, "_WORTH_A_CLUSTER", 0)
    update(old, store=store, client=client)
    assert len(kept) == len(set(kept)) == 64
    assert contents(store) == contents(new)


def test_kept_ends_are_those_that_the_filters_give_again(client, tmp_path):
    """The many rows make keeping worth while. Their state is slow, so that both levels suit it."""
    at = {"kappa": 0.1, "sigma": 0.4}
    data = li.simulate(JOB, at=at, length=1201, seed=0)["observations"].values
    options = {"particles": 96, "base_level": 3, "max_level": 4, "iterations": 64}
    li.infer(JOB, data[:-1], store=tmp_path / "old", client=client, **OPTIONS | options)
    assert (tmp_path / "old/clouds/numbers").exists()
    kept = li.update(tmp_path / "old", JOB, data, progress=False)
    shutil.rmtree(tmp_path / "old/clouds")
    assert kept.summary.attrs["updates"] == 1
    assert li.update(tmp_path / "old", JOB, data, progress=False).summary.identical(kept.summary)


@pytest.mark.parametrize("number", [1, 3])
def test_a_released_store_is_fitted_again_and_left_as_it_is(number, client, tmp_path):
    store, printed = unpack(number, "job-finished", tmp_path)
    series, before = RunStore(store).series(RunStore(store).manifest()), contents(store)
    longer = {"data": np.append(series.values, series.values[-1]), "start_time": series.start}
    longer["times"] = np.append(series.times, series.times[-1] + series.median_gap)
    longer["iterations"] = 2048  # The stores' own are too few for their few particles.
    result = li.update(store, job("geometric"), **longer, client=client, progress=False)
    assert "an earlier levyinfer made it" in result.summary.attrs["notes"][0]
    was, now = printed["parameters"]["theta"], result.to_dict()["parameters"]["theta"]
    assert abs(now["mean"] - was["mean"]) < was["sd"] / 2
    assert abs(now["mean"] - was["mean"]) < 4 * np.hypot(now["se"], was["se"])
    assert np.isfinite(result.summary["log_evidence"])
    assert contents(store) == before


def test_an_update_is_reported_compared_and_exported(new, tmp_path):
    assert invoke("report", new, "--out", tmp_path / "page.html").exit_code == 0
    assert (tmp_path / "page.html").read_text().count("<img") == 4
    assert li.compare([new, li.load(new)])["probability"].values == pytest.approx(0.5)
    result = li.load(new)
    for corrected, name in (True, "mean"), (False, "uncorrected_mean"):
        drawn = result.to_arviz(corrected=corrected).posterior["sigma"].mean()
        assert abs(drawn - result.summary[name].sel(parameter="sigma")) < 0.05
    with xr.open_datatree(new, engine="zarr") as tree:
        assert tree["summary"]["mean"].equals(result.summary["mean"])


def test_the_command_prints_what_a_run_does(old, new, tmp_path):
    done = invoke("update", JOB, "--from", old, "--out", tmp_path / "new.zarr", "--json")
    printed = json.loads(done.stdout)
    assert printed.keys() == li.load(old).to_dict().keys()
    assert printed["parameters"] == li.load(new).to_dict()["parameters"]
    assert printed == json.loads(invoke("summary", tmp_path / "new.zarr", "--json").stdout)


def test_mistakes_are_refused_before_anything_is_written(old, new, tmp_path):
    changed, out, before = tmp_path / "changed.csv", tmp_path / "new.zarr", contents(old.parent)
    lines = (CASES / "brownian-gaps.csv").read_text().splitlines()
    changed.write_text("\n".join([*lines[:3], lines[3] + "1", *lines[4:]]))
    for arguments, said in [
        (["update", JOB, "--from", old, "--out", out, "--data", changed], "changed.csv, line 4"),
        (["update", job("gamma-ou"), "--from", old, "--out", out], "another model"),
        (["update", JOB, "--from", old, "--out", old / "in"], "never changes"),
        (["update", JOB, "--from", new, "--out", old], "is not an update of"),
        (["update", JOB, "--from", old, "--out", out, "--quantiles", "5"], "0.01 for 1%"),
        (["run", JOB, "--out", new], "holds an update"),
        (
            ["simulate", job("gamma-ou"), "--from", new, "--length", 1, "--out", out],
            "another model",
        ),
        (["simulate", JOB, "--paths", 5, "--length", 1, "--out", out], "no value for kappa"),
    ]:
        done = invoke(*arguments)
        assert (done.exit_code, said in done.stderr) == (2, True), done.output
    assert not out.exists()
    assert contents(old.parent) == before


def test_scenario_paths_have_the_exact_quantiles_and_posterior(new, tmp_path):
    result, count = li.load(new), 20_000
    paths = li.simulate(JOB, after=result, length=2, paths=count)
    first = paths["observations"].values[:, 0, 0]
    for name, probability in ("q01", 0.01), ("q50", 0.5), ("q95", 0.95):
        found = np.quantile(first, probability + np.array([0, 1]) * np.sqrt(probability / count))
        se = np.hypot(np.ptp(found), result.summary[f"forecast_observation_{name}_se"][0, 0])
        assert abs(found[0] - next_quantile(40, probability)[0]) < 4 * se
    # The paths have no control variate, so their error is that of the weighted draws alone.
    draws, counts = np.unique(paths["theta"], axis=0, return_counts=True)
    mean = counts @ draws / count
    se = np.sqrt((counts / count) ** 2 @ (draws - mean) ** 2)
    assert (abs(mean - result.summary["mean"]) < 4 * se).all()
    assert (se < result.summary["sd"] / 15).all()
    invoke("simulate", JOB, "--from", new, "--length", 2, "--paths", count, "--out", tmp_path / "p")
    table = pd.read_csv(tmp_path / "p")
    assert list(table) == ["path", "step", "time", "z1", "state", "kappa", "sigma"]
    assert table["z1"][::2].values == pytest.approx(first)
