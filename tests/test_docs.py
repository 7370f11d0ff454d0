"""The Python in the manual runs. The blocks of one page share their names."""

import re
import subprocess
import sys

import pytest
from support import ROOT

import dactor_pdes as pdes
from dactor_pdes.cli.arguments import parser
from dactor_pdes.runtime.options import Options

BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(BLOCK.findall(page.read_text())))
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_reference_names_all_that_is_public():
    named = set(re.findall(r"`(\w+)", (ROOT / "docs" / "reference.md").read_text()))
    members = [name for name in dir(pdes.Simulation) if not name.startswith("_")]
    commands = re.search(r"{(.*?)}", parser().format_usage())[1].split(",")
    assert {*pdes.__all__, *members, *commands} <= named


def test_every_option_is_in_the_manual():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "running.md").read_text()))
    assert set(Options.names()) <= named
