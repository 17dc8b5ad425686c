import sys

import arviz
import numpy as np
import pytest

import levyinfer as li


def test_corrected_draws_agree_with_the_signed_estimate_and_say_by_how_much(result):
    exported, summary = result.to_arviz(), result.summary
    theta, attrs = exported.posterior["theta"], exported.posterior.attrs
    shift = abs(theta.mean().item() - summary["mean"].item()) / summary["se"].item()
    weights = result.tree["sample"]["weight"].values
    share = -weights[weights < 0].sum() / abs(weights).sum()
    assert theta.sizes == {"chain": 2, "draw": max(1024, np.ceil(summary["ess"].item() / 2))}
    # Rounding a point's count to a whole number has a variance of at most a quarter.
    centred = result.tree["sample"]["theta"].values - summary["mean"].item()
    assert shift * summary["se"].item() < 4 * np.linalg.norm(centred) / 2 / theta.size
    assert attrs["mean_shift"] == pytest.approx(shift)
    assert attrs["negative_weight"] == pytest.approx(share)
    assert attrs["corrected"] == 1
    assert f"{share:.1%}" in attrs["description"]
    assert arviz.summary(exported).index.tolist() == ["theta"]
    assert theta.equals(result.to_arviz().posterior["theta"])


def test_uncorrected_draws_follow_each_chain_by_its_weights_and_say_so(result):
    posterior, chain = result.to_arviz(corrected=False).posterior, result.tree["chain"]
    second = chain.to_dataset().isel(state=chain["chain_number"].values == 1)
    states, weights = second["theta"].values[:, 0], second["uncorrected_weight"].values
    drawn = posterior["theta"].sel(chain=1).values
    moves = drawn[np.diff(drawn, prepend=np.nan) != 0]
    assert moves.tolist() == [state for state in dict.fromkeys(states) if state in moves]
    for state in states:
        expected = weights[states == state].sum() / weights.sum() * 1024
        assert abs((drawn == state).sum() - expected) < 1
    assert posterior.attrs["corrected"] == 0
    assert posterior.attrs["description"].startswith("UNCORRECTED")


def test_the_data_go_along_with_their_dates(awkward):
    observed, data = awkward.to_arviz().observed_data, awkward.tree["data"]
    assert np.array_equal(observed["observations"], data["observations"], equal_nan=True)
    assert np.array_equal(observed["date"], data["date"])


def test_uncorrected_draws_never_pass_for_corrected_ones(plain, undetermined):
    for one, why in ((plain, "no corrections"), (undetermined, "told from zero")):
        with pytest.raises(li.InputError, match=f"{why}.*corrected=False"):
            one.to_arviz()
        assert one.to_arviz(corrected=False).posterior.attrs["corrected"] == 0


def test_a_name_that_arviz_keeps_is_refused(result, altered):
    renamed = altered(sample=result.tree["sample"].to_dataset().assign_coords(parameter=["draw"]))
    with pytest.raises(li.InputError, match="'draw'"):
        renamed.to_arviz()


def test_a_missing_arviz_names_its_extra(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(li.InputError, match=r"levyinfer\[arviz\]"):
        result.to_arviz()
