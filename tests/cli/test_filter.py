"""`filter --out`, which writes a line for each row of the data."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.support.cases import ANSWERS, invoke, job

QUICK = ("--level", 1, "--particles", 32, "--repeats", 4)
AT = ",".join(f"{name}={value}" for name, value in ANSWERS["sp500-volatility"]["at"].items())
RESULTS = ["filtered_mean", "filtered_se", "log_predictive", "log_predictive_se", "pit", "pit_se"]


def test_the_file_has_the_datas_dates_and_sums_to_the_likelihood(tmp_path):
    out = tmp_path / "rows.csv"
    done = invoke("filter", job("sp500-volatility"), "--at", AT, *QUICK, "--out", out, "--json")
    table = pd.read_csv(out)
    assert table.columns.tolist() == ["date", "time", "observations", *RESULTS]
    assert (len(table), table["date"].iloc[-1]) == (350, "2013-05-24")
    assert table["log_predictive"].sum() == pytest.approx(json.loads(done.stdout)["log_likelihood"])
    assert ((table["pit"] > 0.5) == (table["observations"] > 0))[table["observations"] != 0].all()


def test_units_and_columns_stay_text_in_a_spreadsheet(tmp_path):
    data = pd.DataFrame({"who": ['=1+2,"x"'] * 2 + ["b"] * 2, "=a": [1, 2, np.nan, 0], "c": 0.5})
    data.to_csv(tmp_path / "data.csv", index=False)
    model = job("sp500-volatility").read_text()
    source = '[data]\npath = "data.csv"\nunit = "who"\ncolumn = ["=a", "c"]\n'
    (tmp_path / "job.toml").write_text(source + model[model.index("[state]") :])
    done = invoke("filter", tmp_path / "job.toml", "--at", AT, *QUICK, "--out", tmp_path / "o.csv")
    assert done.exit_code == 0, done.output
    table = pd.read_csv(tmp_path / "o.csv")
    assert table["unit"].tolist() == [' =1+2,"x"'] * 2 + ["b"] * 2
    assert table["pit_=a"].isna().tolist() == [False, False, True, False]
    assert table["pit_c"].notna().all()
    assert all(name[0].isalpha() for name in table)


def test_a_file_is_never_overwritten(tmp_path):
    (out := tmp_path / "rows.csv").write_text("mine")
    done = invoke("filter", job("sp500-volatility"), "--at", AT, "--out", out)
    assert (done.exit_code, out.read_text()) == (2, "mine")
    assert "exists already" in done.stderr
