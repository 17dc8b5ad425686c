"""The report of a run."""

import xarray as xr
from markupsafe import Markup

from levyinfer.report import html
from levyinfer.report.text import HEADINGS, headline, summary_rows


def run_page(tree: xr.DataTree) -> str:
    return html.page("Posterior", [html.Section("Summary", [summary_html(tree["summary"].ds)])])


def summary_html(summary: xr.Dataset) -> Markup:
    rows = summary_rows(summary)
    return html.join(
        [
            html.paragraph(headline(summary)),
            html.remarks(summary.attrs["warnings"], summary.attrs["notes"]),
            html.table(rows, HEADINGS) if rows else "",
        ]
    )
