"""Text as people download, save or type it gives the clean file's result, or says why not."""

from datetime import date

import numpy as np
import pytest

from levyinfer.errors import InputError

DAYS = [date(2011, 12, 30), date(2012, 1, 3), date(2012, 1, 4), date(2012, 1, 13)]
PRICES = [1257.6, 1277.06, 1277.3, 989.09]


def lines(day="{:%Y-%m-%d}", price="{}", delimiter=","):
    pairs = zip(DAYS, PRICES, strict=True)
    return [f"{day.format(d)}{delimiter}{price.format(p)}\n" for d, p in pairs]


def text(header="Date,Close\n", **spelling):
    return header + "".join(lines(**spelling))


def with_line(line):
    return "".join(["Date,Close\n", *lines()[:1], line, *lines()[1:]])


def swap_marks(content):
    return content.translate(str.maketrans(",.", ".,"))


CLEAN = text()
FORMS = {
    "empty line": with_line("\n"),
    "empty row": with_line(",\n") + ",\n,\n",
    "yfinance": text("Price,Close\nTicker,^GSPC\nDate,\n"),
    "yfinance by ticker": text("Ticker,^GSPC\nPrice,Close\nDate,\n"),
    "dollars": text(price='"${:,}"'),
    "thousands": text(price='"{:,}"'),
    "exponents": text(price="{:e}"),
    "title": "S&P 500; daily, adjusted\n\n" + CLEAN,
    "title that is the column's name": "Close\n" + CLEAN,
    "export details": "Series,Close\nExported,2024-01-31\n\n" + CLEAN,
    "units": text("Date,Close\n,(USD)\n"),
    "dashes for units": text("Date,Close\n-,-\n"),
    "note below": CLEAN + "\nSource: the exchange, 2024\nAll rights reserved\n",
    "total": CLEAN + "Total,4801.05\n",
    "newest first": "Date,Close\n" + "".join(reversed(lines())),
    "shuffled": "Date,Close\n" + "".join(lines()[i] for i in (2, 0, 3, 1)),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows code page": ("Clôture\n" + text(price="€{}")).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "decimal commas": swap_marks(text("Date;Close\n", delimiter=";")),
    "thousands points": swap_marks(text("Date;Close\n", price="{:,}", delimiter=";")),
    "thousands spaces": text("Date;Close\n", price="{:,}", delimiter=";").replace(",", "\u00a0"),
    "Excel's sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "names in another case": text(" date , CLOSE \n"),
    "day first": text(day="{:%d/%m/%Y}"),
    "month first": text(day="{:%m/%d/%Y}"),
    "dotted": text(day="{:%d.%m.%Y}"),
    "two-digit year": text(day="{:%m/%d/%y}"),
    "month name": text(day="{:%d-%b-%y}"),
    "long date": text(day='"{:%A, %B %d, %Y}"'),
    "packed date": text(day="{:%Y%m%d}"),
    "midnight": text(day="{:%m/%d/%Y} 12:00:00 AM"),
    "time zone": text(day="{} 00:00:00-05:00").replace("30 00:00:00-05", "30 00:00:00-04"),
}
HOLIDAYS = ["2012-01-02,null\n", "2012-01-02,.\n", "2012-01-02,\n", "2012-01-02\n"]


@pytest.mark.parametrize("keys", [{}, {"column": "Close"}, {"column": "Close", "time": "Date"}])
@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_result(read, assert_same, form, keys):
    series = read(FORMS[form], **keys)
    assert series.values[:, 0].tolist() == PRICES
    assert_same(series, read(CLEAN, **keys))


@pytest.mark.parametrize("holiday", HOLIDAYS)
def test_holiday_is_missing_and_has_no_return(read, assert_same, holiday):
    assert np.isnan(read(with_line(holiday)).values[1, 0])
    series = read(with_line(holiday), transform="log-returns")
    assert_same(series, read(CLEAN, transform="log-returns"))
    assert "dropped 1 row without a price (first at line 3)" in series.notes[0]


def test_what_is_done_to_a_file_is_noted(read):
    assert read(CLEAN).notes == ()
    assert "newest first" in read(FORMS["newest first"]).notes[0]
    assert "1 line above the table" in read(FORMS["title"]).notes[0]
    assert "1 line below the table, from line 6: 'Total'" in read(FORMS["total"]).notes[0]


def test_rows_are_the_lines_that_the_user_sees(read):
    series = read('Title\n\nt,z,remark\n3,30,"two\nlines"\n\n1,10,\n', column="z", time="t")
    assert series.rows.tolist() == [7, 4]
    assert series.place(0).endswith("data.csv, line 7")


def test_several_tickers_are_chosen_by_name(read):
    content = "Price,Close,Close,Open\nTicker,A,B,A\nDate,,,\n2020-01-02,1,2,3\n2020-01-03,4,,6\n"
    np.testing.assert_array_equal(
        read(content, column=["Close B", "Close A"]).values, [[2, 1], [np.nan, 4]]
    )
    with pytest.raises(InputError, match="Choose from 'Close A', 'Close B'"):
        read(content, column="Close")


def test_empty_line_in_one_column_needs_a_key_unless_it_trails_or_lies_between_prices(read):
    content = "z\n1\n\n3\n\n\n"
    with pytest.raises(InputError, match=r"line 3: a blank line.*blank_lines ="):
        read(content)
    np.testing.assert_array_equal(read(content, blank_lines="missing").values[:, 0], [1, np.nan, 3])
    assert read(content, blank_lines="skip").times.tolist() == [1, 2]
    assert read(content, transform="differences").values.tolist() == [[2]]
    np.testing.assert_array_equal(read('z\n1\n""\n').values[:, 0], [1, np.nan])


def test_one_column_is_found_under_export_details(read):
    assert read("Exported: today\nSource: a gauge\nz\n1\n").columns == ("z",)


def test_row_of_empty_cells_is_missing_but_a_blank_line_is_not(read):
    series = read("x,y\n1,2\n\n,\n3,\n", column=["x", "y"])
    np.testing.assert_array_equal(series.values, [[1, 2], [np.nan, np.nan], [3, np.nan]])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("−1.5", -1.5),
        ("(1.5)", -1.5),
        ("1.5-", -1.5),
        ("-$1,000.5", -1000.5),
        ("1'234.5", 1234.5),
        ("12,34,567", 1234567),
        ("0,125", 0.125),
        ("1.125", 1.125),
        ("１２．５", 12.5),
        ("2.5%", 2.5),
    ],
)
def test_number_spellings(read, cell, value):
    assert read(f"z\n{cell}\n").values[0, 0] == value


@pytest.mark.parametrize(
    ("content", "message", "keys", "values"),
    [
        ("t;z\n1;1.234\n2;987\n", "line 2.*decimal =", {"decimal": ","}, [1234, 987]),
        ('t,z\n1,"1,234"\n2,987\n', "line 2.*decimal =", {"decimal": "."}, [1234, 987]),
        ("t;z\n1;12.34\n2;12,345\n", "line 3.*decimal =", {"decimal": "."}, [12.34, 12345]),
        (
            "Date,z\n01/02/2024,1\n02/01/2024,2\n",
            "line 2.*date_format = '%d/%m/%Y' for 2024-02-01",
            {"date_format": "%d/%m/%Y"},
            [2, 1],
        ),
        ("t:z\n1:5\n", "no column 'z'", {"delimiter": ":"}, [5]),
    ],
)
def test_ambiguity_is_settled_by_a_key(read, content, message, keys, values):
    with pytest.raises(InputError, match=message):
        read(content, column="z")
    assert read(content, column="z", **keys).values[:, 0].tolist() == values


def test_a_named_encoding_is_used_or_refused_and_never_replaced(read):
    content = "Clôture\n1.5\n".encode("cp1252")
    with pytest.raises(InputError, match="not utf-8 text"):
        read(content, encoding="utf-8")
    for name in ("cp1252", "Windows-1252", "ISO-8859-1"):
        assert read(content, encoding=name).notes == ()


def test_other_code_page_is_asked_for(read):
    content = "Цена\n1.5\n".encode("cp1251")
    with pytest.raises(InputError, match="set encoding"):
        read(content, column="Цена")
    assert read(content, column="Цена", encoding="cp1251").values[0, 0] == 1.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("z\n1\noops\n3\n", "line 3: 'oops' in column 'z' is not a number"),
        ("z\noops\n3\n", "line 2: 'oops'"),
        ("z\n1\noops\n", "line 3: 'oops'"),
        ("z,t\n1,1\noops,2\n", "line 3: 'oops'"),
        ("z\n1\n1_0\n", "line 3: '1_0'"),
        ("z\n1\n-\n2\n", "line 3: '-'"),
        ("z\n1.5\n2,5\n", "line 3: '2,5'"),
        ("z\n$1\n€2\n", "line 3.*one unit"),
        ("z\n1%\n0.02\n", "line 3.*one unit"),
        ("z\n1\n-inf\n", "line 3.*infinite"),
        ("z\n1\n1e999\n", "line 3.*infinite"),
        ("t,z\n1,2\nt,z\n2,3\n", "line 3: 'z'"),
        ("t,z\n1,2\n2;3\n", "line 3: has 1 cell"),
        ("Year,z\n2001,1\n2001,2\n2000,3\n", "line 3.*repeats"),
        ("t,z\n1,1,277.06\n", "line 2: has 3 cells"),
        ("t,y,z\n1,2,3\n2,3\n", "line 3: has 2 cells"),
        ('t,z,remark\n1,2,"open\n2,3,\n', "line 2.*quotation mark"),
        ("t,z\n1,\n2,NA\n", "lines 2 to 3: there is no observation"),
        ("t,z\n", "no observation"),
        ("", "no table with a header"),
        ("1.5\n2.5\n", "column names"),
        ("t,zz\n1,2\n", "Did you mean 'zz'"),
        ("z,z\n1,2\n", "2 columns are named 'z'"),
        ("Date,z\n3 févr. 2012,1\n", "line 2.*not a date"),
        (b"\x1f\x8b\x08", "compressed"),
        (b"\x00\x01\x02\x00\x00\x00", "not text"),
        ("Цена\nz\n1\n".encode("utf-16-le"), "not text.*set encoding"),
    ],
)
def test_fault_is_named_with_its_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, column="z")


@pytest.mark.parametrize(
    ("content", "message"), [("z\noops\n3\n", "line 2: 'oops'"), ("1\noops\n3\n", "column names")]
)
def test_faulty_value_is_not_taken_for_the_header(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_missing_file_and_folder_are_named(read, tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot be read"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)
