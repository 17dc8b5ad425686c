"""Extending a run, and refusing a store that is not its own."""

import json
import shutil

import pytest

import levyinfer as li
from levyinfer.storage.claim import claim
from levyinfer.storage.hierarchy import Hierarchy
from tests.support.cases import CASES, job
from tests.support.runs import (
    CASE,
    CHEAP,
    assert_finished,
    assert_same_bits,
    contents,
    records,
    run,
    undisturbed,
)


@pytest.fixture
def store(cheap_store, tmp_path):
    return shutil.copytree(cheap_store, tmp_path / "run.zarr")


def test_more_iterations_equal_one_long_run_and_keep_the_whole_segments(client, store):
    kept = [store / group / "journal/records/c.0.1.0" for group in ("chain", "corrections")]
    written = [path.stat().st_mtime_ns for path in kept]
    run(store, client, iterations=600)
    assert_finished(store, 600)
    assert [path.stat().st_mtime_ns for path in kept] == written


def test_more_chains_equal_a_run_that_always_had_them(client, store):
    run(store, client, chains=2)
    assert_finished(store, 300, chains=2)


def test_a_precision_stops_where_a_fresh_run_stops(client, store):
    fresh = run(None, client, precision=0.07, batch=500)
    run(store, client, precision=0.2)
    extended = run(store, client, precision=0.07)
    assert_same_bits(extended.tree, fresh.tree)
    assert_finished(store, fresh.summary.attrs["iterations"])
    assert (fresh.summary["se"] <= 0.07 * fresh.summary["sd"]).all()
    assert records(store, "chain") == records(store, "corrections")


@pytest.mark.parametrize("asked", [{}, {"iterations": 300}, {"iterations": 100}])
def test_asking_for_no_more_changes_nothing_and_needs_no_cluster(store, asked):
    before = contents(store)
    result = run(store, scheduler="inproc://nobody/0/0", **asked)
    assert_same_bits(result.tree, undisturbed(300))
    assert contents(store) == before


def refused(store, message, call):
    before = contents(store)
    with pytest.raises(li.InputError, match=message):
        call()
    assert contents(store) == before


@pytest.mark.parametrize("change", [{"seed": 8}, {"particles": 49}, {"forecast": 2}])
def test_other_settings_are_refused(store, change):
    refused(store, f"another job: it has {next(iter(change))}", lambda: run(store, **change))


def test_other_data_are_refused(store, tmp_path):
    data = tmp_path / "fewer.csv"
    data.write_text("\n".join((CASES / f"{CASE}.csv").read_text().splitlines()[:-1]))
    refused(store, "other data", lambda: run(store, data=data))


def test_another_prior_is_refused(store, tmp_path):
    other = tmp_path / "other.toml"
    other.write_text(job(CASE).read_text().replace("high = 0.95", "high = 0.9"))
    data = CASES / f"{CASE}.csv"
    refused(store, "another model", lambda: li.infer(other, data, store=store, **CHEAP))


@pytest.mark.parametrize("name", ["thesis.tex", "zarr.json"])
def test_a_foreign_folder_is_refused(tmp_path, name):
    (tmp_path / name).write_text('{"zarr_format": 3, "node_type": "group", "attributes": {}}')
    refused(tmp_path, "not the store of a levyinfer run", lambda: run(tmp_path))
    refused(tmp_path, "not the store of a levyinfer run", lambda: run(tmp_path / name))


def test_a_newer_format_is_refused(store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] += 1
    (store / "zarr.json").write_text(json.dumps(root))
    refused(store, "Upgrade levyinfer", lambda: run(store))
    refused(store, "Upgrade levyinfer", lambda: li.load(store))


def test_a_store_in_use_is_refused_but_can_be_summarised(store):
    with claim(Hierarchy(store)):
        with pytest.raises(li.InputError, match="in use by another run"):
            run(store, iterations=600)
        assert li.load(store).summary.attrs["iterations"] == 300


def test_a_run_that_cannot_start_leaves_the_place_as_it_found_it(tmp_path):
    for store in (tmp_path / "new", tmp_path):
        with pytest.raises(li.RunError, match="cannot connect"):
            run(store, scheduler="inproc://nobody/0/0")
        assert not list(tmp_path.iterdir())
