"""Tables as CSV and Parquet files."""

import csv
import io
import math
import re
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from ..paths import Location

if TYPE_CHECKING:
    import pandas as pd

# What a spreadsheet would take for a formula, or for a number, as it would "007" or "12e4".
_MISREAD = re.compile(r"[\t\r]|\s*[=+\-@]|\s*\.?\d[\d.]*([eE][+-]?\d+)?\s*$")


def save_table(table: "pd.DataFrame", path: Location) -> None:
    """Write a table, in the format that the suffix names."""
    encoders = {".csv": _as_csv, ".parquet": _as_parquet}
    if (suffix := PurePath(path.name).suffix.lower()) not in encoders:
        raise ValueError(f"Cannot save {path}: its name must end in .csv or .parquet.")
    try:
        path.write_bytes(encoders[suffix](table))
    except OSError as error:
        raise ValueError(error) from None


def rows_of(table: "pd.DataFrame") -> list[dict[Any, Any]]:
    """A table's rows in Python's own types, with None for what is missing."""
    plain = table.astype(object)
    return plain.where(plain.notna(), None).to_dict("records")


def _as_csv(table: "pd.DataFrame") -> bytes:
    file = io.StringIO()
    # Quotes keep text in one cell where the separator is taken to be a semicolon.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_cell, table.columns))
    writer.writerows(map(_cell, row.values()) for row in rows_of(table))
    text = file.getvalue()
    # Without a byte-order mark, Excel reads a file in the local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace")


def _cell(value: Any) -> Any:
    if isinstance(value, int | float | None) and value != -math.inf:
        return value
    return f"'{value}" if _MISREAD.match(str(value)) else str(value)


def _as_parquet(table: "pd.DataFrame") -> bytes:
    import pyarrow as pa

    uniform = table.copy()
    for name in table.columns:
        try:
            pa.array(table[name])
        except (pa.ArrowException, OverflowError):  # A Parquet column has one type.
            uniform[name] = table[name].map(str, na_action="ignore")
    return uniform.to_parquet(index=False)
