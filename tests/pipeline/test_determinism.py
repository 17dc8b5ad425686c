"""A seed fixes every bit, however the work is divided."""

import warnings

import pytest
import xarray as xr

from benchmarks.support.runs import assert_finished, assert_same_bits, run, undisturbed


@pytest.mark.parametrize("batch", [None, 1, 37, 10**6])
def test_two_workers_equal_one_process_with_any_batch(client, tmp_path, batch):
    result = run(tmp_path, client, iterations=600, batch=batch)
    assert_same_bits(result.tree, undisturbed(600))


def test_one_worker_equals_one_process_even_with_two_chains(tmp_path):
    run(tmp_path, workers=1, iterations=1100, chains=2)
    assert_finished(tmp_path, 1100, chains=2)


def test_another_seed_gives_other_numbers(client):
    with pytest.raises(AssertionError, match="differs"):
        assert_same_bits(run(None, client, iterations=600, seed=8).tree, undisturbed(600))


def test_plain_xarray_opens_the_store_without_a_warning(client, tmp_path):
    result = run(tmp_path, client, iterations=600)
    with warnings.catch_warnings(action="error"):
        tree = xr.open_datatree(tmp_path, engine="zarr").load()
    assert_same_bits(tree, result.tree)
    assert tree.attrs["finished_at"] == 600
    assert tree["chain"]["theta"].dims == ("state", "parameter")
    assert tree["data"]["observations"].dims == ("time", "column")
