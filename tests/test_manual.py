"""The code in the README and the tutorial runs as written, and the links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
INTERPRETERS = {"python": [sys.executable, "-c"], "sh": ["sh", "-ec"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "made"),
    [("README.md", {"report.html"}), ("docs/tutorial.md", {"report.html", "volatility.png"})],
)
def test_the_code_runs(page, made, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = ""
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", (ROOT / page).read_text(), re.S):
        command, environment = [*INTERPRETERS[language], code], {**os.environ, "PATH": path}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        printed += done.stdout
    assert "uncorrected" in printed
    assert made <= {file.name for file in tmp_path.iterdir()}


def test_links_lead_to_files_and_headings():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in {re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings}
