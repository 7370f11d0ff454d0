"""What import-linter, which `make lint` runs, cannot say of the layout."""

import ast
import collections
import re

from support import ROOT


def test_no_two_classes_have_one_name():
    trees = (ast.parse(path.read_text()) for path in (ROOT / "dactor_pdes").rglob("*.py"))
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in collections.Counter(names).items() if count > 1] == []


def test_the_workloads_use_only_the_public_names():
    """But for `paths` and `text_files`, so that a file means the same to them as everywhere."""
    private = re.compile(r"(from|import) dactor_pdes\.(?!paths |text_files )")
    for path in (ROOT / "workloads").rglob("*.py"):
        assert not private.search(path.read_text()), path
