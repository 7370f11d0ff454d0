"""The manual's examples run, and print what it shows.

The `python` blocks of a page run as one script. A `text` block that comes next is all that the
block before it prints. A `py` block is a fragment, and is only parsed.

`python tests/test_docs.py PAGE...` writes what the examples print now into those `text` blocks.
"""

import ast
import inspect
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import pytest
from support import ROOT

import dactor_pdes as pdes
from dactor_pdes.cli.arguments import parser
from dactor_pdes.runtime.options import Options

BLOCK = re.compile(r"^```(?P<language>\w+)\n(?P<text>.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
END_OF_BLOCK = "-- end of block --"


def read(page):
    return page.read_text("utf-8")


def blocks(page, *languages):
    return [each["text"] for each in BLOCK.finditer(read(page)) if each["language"] in languages]


def each_page(*languages):
    pages = [page for page in PAGES if not languages or blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def shown_outputs(page):
    """For each example, the `text` block after it, or None."""
    found = list(BLOCK.finditer(read(page)))
    return [
        after if after and after["language"] == "text" else None
        for block, after in zip(found, [*found[1:], None], strict=True)
        if block["language"] == "python"
    ]


def printed_outputs(page, folder):
    script = folder.resolve() / "model.py"
    script.write_text(f"print({END_OF_BLOCK!r})\n".join(blocks(page, "python")), "utf-8")
    done = subprocess.run(
        [sys.executable, script],
        cwd=folder,
        env=os.environ | {"COLUMNS": "80"},  # pandas fits its tables to this
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    printed = done.stdout.replace(f"{script.parent}{os.sep}", "")
    return re.sub(r" +\n", "\n", printed).split(f"{END_OF_BLOCK}\n")


@each_page("python")
def test_the_examples_print_what_is_shown(page, tmp_path):
    shown = [block["text"] if block else "" for block in shown_outputs(page)]
    assert printed_outputs(page, tmp_path) == shown


@each_page("py")
def test_the_fragments_are_python(page):
    for fragment in blocks(page, "py"):
        ast.parse(fragment)


@each_page("sh")
def test_the_commands_have_flags_that_exist(page):
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("dactor-pdes "):
            parser().parse_args(shlex.split(line, comments=True)[1:])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", read(page)), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@each_page()
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_site_has_every_page_in_its_menu():
    listed = re.findall(r"[\w/-]+\.md", read(ROOT / "mkdocs.yml"))
    assert sorted(ROOT / "docs" / each for each in listed) == PAGES[2:]


def test_the_source_names_pages_that_exist():
    for source in (ROOT / "dactor_pdes").rglob("*.py"):
        for path in re.findall(r"docs/[\w/-]+\.md", read(source)):
            assert (ROOT / path).exists(), source


def test_the_reference_names_all_that_is_public():
    named = set(re.findall(r"`(\w+)", read(ROOT / "docs" / "reference.md")))
    classes = pdes.Simulation, pdes.Model, pdes.Result, pdes.Sweep
    members = [name for cls in classes for name in vars(cls) if not name.startswith("_")]
    methods = set(members) - set(pdes.Result.__dataclass_fields__)
    commands = re.search(r"{(.*?)}", parser().format_usage())[1].split(",")
    assert {*pdes.__all__, *methods, *commands} <= named


def test_the_site_shows_every_public_name():
    pages = "".join(map(read, (ROOT / "docs" / "api").glob("*.md")))
    shown = set(re.findall(r"^::: dactor_pdes\.(\w+)", pages, re.MULTILINE))
    assert shown == set(pdes.__all__) - {"Environment"}  # It is Context.


@pytest.mark.parametrize("name", sorted(set(pdes.__all__) - {"PriorityItem"}))  # see PriorityStore
def test_help_gives_an_example(name):
    _, heading, example = inspect.getdoc(getattr(pdes, name)).partition("\nExample:\n")
    assert heading
    ast.parse(textwrap.dedent(re.sub(r" *```\w*", "", example)))


def test_help_explains_every_option():
    explained = re.findall(r"^    (\w+): ", inspect.getdoc(pdes.Simulation), re.MULTILINE)
    assert set(Options.names()) <= set(explained)


def renew_outputs(page):
    with tempfile.TemporaryDirectory() as folder:
        outputs = list(zip(shown_outputs(page), printed_outputs(page, Path(folder)), strict=True))
    text = read(page)
    for block, printed in reversed(outputs):
        if block:
            text = text[: block.start("text")] + printed + text[block.end("text") :]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        renew_outputs(Path(name))
