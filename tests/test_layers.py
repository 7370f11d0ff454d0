"""Imports point one way: down the table in docs/architecture.md."""

import ast
import re

from support import ROOT

PACKAGE = ROOT / "dactor_pdes"


def imported(path):
    """The files and folders of the package's top level that a file imports from."""
    parts = path.relative_to(PACKAGE).parts
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == len(parts):
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from (name.partition(".")[0] for name in names if name != "__version__")


def test_each_layer_imports_only_from_those_below():
    table = (ROOT / "docs" / "architecture.md").read_text().split("## The folders")[1]
    table = table.split("\n\n")[1]
    layers = re.findall(r"`(\w+)", " ".join(row.split("|")[1] for row in table.splitlines()))
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts[0]
        if not own.startswith("__"):
            assert set(imported(path)) <= set(layers[layers.index(own) :]), path


def test_the_workloads_use_only_the_public_names():
    """But for `paths`, so that a path means the same to them as everywhere."""
    for path in (ROOT / "workloads").rglob("*.py"):
        assert not re.search(r"(from|import) dactor_pdes\.(?!paths )", path.read_text()), path
