"""What headless Chromium makes of a page."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.apt import CHROMIUM, require

_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--allow-file-access-from-files",
]
# The page allows no script, so a page around it does the looking.
_FRAME = """<!DOCTYPE html><meta charset="utf-8"><output></output>
<iframe src="page.html" width="WIDTH" height="800"></iframe>
<script>
onload = () => {
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  const texts = selector => all(selector).map(one => one.textContent);
  document.querySelector("output").textContent = JSON.stringify({
    title: page.title,
    headings: texts("h2"),
    warnings: texts(".warning"),
    job: texts("pre"),
    rows: all(".numbers tr").map(row => [...row.cells].map(cell => cell.textContent)),
    images: all("img").map(image => image.naturalWidth),
    tags: all("*").map(one => one.localName),
    addresses: all("[src], [href]").map(one => one.getAttribute("src") ?? one.getAttribute("href"))
      .map(address => address.slice(0, 20)),
    ids: all("[id]").map(one => one.id),
    styled: frames[0].getComputedStyle(page.body).maxWidth != "none",
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  });
};
</script>"""


def _chromium():
    require("Chromium")
    return [CHROMIUM, *_FLAGS, *["--no-sandbox"] * (os.geteuid() == 0)]


def look_at(page, width=1100):
    """Facts about the page, opened away from any file that lay beside it."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        shutil.copy(page, folder / "page.html")
        (frame := folder / "frame.html").write_text(_FRAME.replace("WIDTH", str(width)))
        command = [*_chromium(), f"--user-data-dir={folder}/profile", "--dump-dom", frame.as_uri()]
        shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    return json.loads(html.unescape(re.search("<output>(.*)</output>", shown.stdout)[1]))
