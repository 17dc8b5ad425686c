"""Formulas become MathML when the site is built, so a reader needs no script and no network."""

import re
import shutil
from html import unescape
from importlib.metadata import distribution
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

_FONT = "STIXTwoMath-Regular.ttf"


def _typeset(writer: HTML5Translator, node: nodes.Element) -> None:
    block = isinstance(node, nodes.math_block)
    latex = node.astext().replace("{aligned}", "{align*}")  # the converter's name for it
    mathml = convert(latex, display="block" if block else "inline")
    # The converter passes on a command that it does not know as a symbol.
    for command in re.findall(r"\\[a-zA-Z]+|&", unescape(mathml)):
        logging.getLogger(__name__).warning(f"{command} cannot be typeset", location=node)
    writer.body.append(f'<div class="formula">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def _copy_font(app: Sphinx, error: Exception | None) -> None:
    """A browser needs a font with mathematical tables to size brackets and sums."""
    if error is None:
        font = distribution("ziamath").locate_file(f"ziamath/fonts/{_FONT}")
        shutil.copy(str(font), Path(app.outdir, "_static", _FONT))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.connect("build-finished", _copy_font)
