"""The manual's page of benchmarks, whose tables stand under markers that name their parts."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
MACHINE = "machine"  # The marker of the line on hardware and versions.
NOT_MEASURED = "*Not measured.*"


def marked_parts(page: str) -> list[str]:
    """The parts that a page names, in its order, each like `benchmarks.network speed`."""
    return re.findall(r"(?m)^<!-- (benchmarks\.\w+ \w+) -->$", page)


def replace_below(page: str, marker: str, text: str) -> str:
    """Put `text` in place of the table, or the line in italics, that follows a marker."""
    old = rf"(?m)^<!-- {re.escape(marker)} -->$(\n+(\|.*(\n\|.*)*|\*[^*\n]+\*$))?"
    page, count = re.subn(old, lambda _: f"<!-- {marker} -->\n\n{text}", page)
    if count != 1:
        raise ValueError(f"The page has {count} markers for {marker}, and needs one.")
    return page


def find_table(output: str) -> str:
    """The one table among all that a part printed."""
    tables = re.findall(r"(?m)^\|.*(?:\n\|.*)*", output)
    if len(tables) != 1:
        raise ValueError(f"it printed {len(tables)} tables, and not one")
    return tables[0]


def save_below(marker: str, text: str) -> None:
    """Rewrite one table in the file. It is read anew, since its prose may be edited meanwhile."""
    PAGE.write_text(replace_below(PAGE.read_text("utf-8"), marker, text), "utf-8")
