"""A column of prices that was read as returns is shown as returns."""

import levyinfer as li
from levyinfer.report.contents import Contents
from levyinfer.report.tables import worst_rows
from tests.support.cases import job


def test_returns_are_not_headed_as_prices(client, tmp_path):
    prices = job("sp500-paper").with_name("sp500.csv").read_text().splitlines()
    (tmp_path / "few.csv").write_text("\n".join(prices[:13]))
    options = {"method": "pmmh", "base_level": 0, "particles": 16, "iterations": 64}
    store = tmp_path / "run.zarr"
    li.infer(job("sp500-paper"), tmp_path / "few.csv", store=store, client=client, **options)
    result = li.load(store)

    assert "next Close log-return" in repr(result)
    assert ">Close log-return</th>" in worst_rows(Contents.of(result.tree))
    assert result.plot("states").axes[0].get_title("left").endswith("Close log-return")
    assert result.summary["column"].values.tolist() == ["Close"]  # by which programs select it
