"""The command that writes the benchmarks' page. Nothing here is timed."""

import ast
import sys

import pytest
from support import ROOT

sys.path.append(str(ROOT))  # The benchmarks are not installed.
from benchmarks import __main__ as command
from benchmarks import page

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="The benchmarks need Linux.")

OLD, NEW = "| Old |\n| --- |\n| 1 |", "| New |\n| --- |\n| \\1 |"
PARTS = {
    "good": f"print('Some chatter.'); print({NEW!r})",
    "failing": f"print({NEW!r}); raise SystemExit(3)",
    "silent": "pass",
    "endless": "import time; time.sleep(600)",
}


def defined_parts():
    """Those that the modules pass to `run_parts`. Importing them would need every peer."""
    for path in (ROOT / "benchmarks").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "run_parts":
                yield from (f"benchmarks.{path.stem} {part.id}" for part in node.args[1:])


def test_every_part_has_one_marker_and_every_marker_a_part():
    text = page.PAGE.read_text("utf-8")
    assert sorted(page.marked_parts(text)) == sorted(defined_parts())
    assert f"<!-- {page.MACHINE} -->" in text


@pytest.mark.parametrize("below", [f"\n\n{OLD}", f"\n{OLD}", f"\n\n{page.NOT_MEASURED}", ""])
@pytest.mark.parametrize("rest", ["\n", f"\n\n*Prose* in *italics*\n\n{OLD}\n"])
def test_only_the_table_under_the_marker_is_replaced(below, rest):
    before = f"<!-- benchmarks.a bc -->\n\n{OLD}\n\n<!-- benchmarks.a b -->"
    replaced = page.replace_below(before + below + rest, "benchmarks.a b", NEW)
    assert replaced == f"{before}\n\n{NEW}{rest}"


@pytest.fixture
def small_page(tmp_path, monkeypatch):
    """A page with an old table for each of `PARTS`, beside a package that has them."""
    for folder in ("benchmarks", "docs"):
        (tmp_path / folder).mkdir()
    (tmp_path / "benchmarks" / "__init__.py").touch()
    for name, code in PARTS.items():
        (tmp_path / "benchmarks" / f"{name}.py").write_text(code)
    path = tmp_path / "docs" / "benchmarks.md"
    tables = (f"<!-- benchmarks.{name} part -->\n\n{OLD}\n" for name in reversed(PARTS))
    path.write_text("\n".join(["<!-- machine -->\n", *tables]))
    monkeypatch.setattr(page, "PAGE", path)
    return path


def test_a_failed_part_is_emptied_and_the_rest_go_on(small_page):
    with pytest.raises(SystemExit, match=r"Not measured: silent\.part failing\.part$"):
        command.main(["good", "failing.part", "silent"])
    text = small_page.read_text()
    empty = page.NOT_MEASURED
    for name, table in {"good": NEW, "failing": empty, "silent": empty, "endless": OLD}.items():
        assert f"<!-- benchmarks.{name} part -->\n\n{table}\n" in text
    assert "*Measured on" in text


def test_a_part_that_hangs_is_stopped(small_page, monkeypatch):
    monkeypatch.setattr(command, "_PART_SECONDS", 0.1)
    with pytest.raises(SystemExit, match="endless"):
        command.main(["endless"])


def test_a_smoke_run_writes_nothing(small_page, capsys):
    before = small_page.read_text()
    command.main(["good", "--scale=0.01"])
    assert NEW in capsys.readouterr().out
    assert small_page.read_text() == before


@pytest.mark.parametrize("word", ["good.other", "--ross=nowhere", "--scale=0"])
def test_a_bad_argument_is_refused_before_anything_runs(small_page, word):
    before = small_page.read_text()
    with pytest.raises(SystemExit, match="2"):
        command.main(["good", word])
    assert small_page.read_text() == before
