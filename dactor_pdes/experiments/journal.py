"""A sweep's finished runs, as lines of JSON. See docs/formats.md."""

import contextlib
import io
import json
import math
import os
import shutil
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..system import lock_file, replace_file
from ..text_files import decode_text
from .design import MetricSeries, PlannedRun, Point, Success, key_of, spelt

FORMAT = "dactor-pdes-sweep"
VERSION = 2  # Version 1 lacks `sample_every` and `series`.
JOURNAL = "journal.jsonl"
_FIELDS: dict[str, Any] = {
    "parameters": dict,
    "replication": int,
    "seed": int,
    "digest": str,
    "seconds": int | float,
    "metrics": dict,
}


class UnsavedWarning(RuntimeWarning):
    """Some of a sweep's figures are in memory only."""


class SweepJournal:
    """A folder's journal, locked. Its sweep must share `identity` with this one."""

    def __init__(self, folder: Path, identity: dict[str, Any], code_hashes: list[str]) -> None:
        self._path, self._code_hashes = folder / JOURNAL, code_hashes
        self._header = {"format": FORMAT, "version": VERSION, **identity}
        self.finished: dict[tuple[str, int, int], Success] = {}  # by point, replication and seed
        self._open()

    def append(self, point: Point, run: PlannedRun, success: Success) -> None:
        entry = {"parameters": spelt(point), "replication": run.replication, "seed": run.seed}
        metrics = {name: _encode(value) for name, value in success.metrics.items()}
        entry |= {"digest": success.digest, "seconds": success.seconds, "metrics": metrics}
        if series := success.series:
            values = {name: _encode_all(each) for name, each in series.values.items()}
            entry["series"] = {"times": series.times.tolist(), "values": values}
        try:
            if not self._file.closed:
                self._write(_line(entry))
        except OSError as error:
            self.close()  # A later line must not follow a torn one.
            message = f"Cannot write {self._path}: {error.strerror}. The sweep goes on without it."
            warnings.warn(message, UnsavedWarning, stacklevel=3)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # Each line was flushed, or has been warned of.
            self._file.close()

    def _open(self) -> None:
        try:
            self._file = self._path.open("a+b")
            try:
                self._lock()
                self._read()
            except BaseException:
                self.close()
                raise
        except OSError as error:
            raise ValueError(f"Cannot write {self._path}: {error.strerror}.") from None

    def _write(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()

    def _lock(self) -> None:
        is_locked = lock_file(self._file, may_wait=False)
        # Another sweep may have replaced the file since it was opened here.
        if not (is_locked and os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())):
            raise ValueError(
                f"Another sweep is writing {self._path}. Wait for it, or choose another folder."
            )

    def _read(self) -> None:
        """Nothing is changed until the whole file is known to be this sweep's."""
        self._file.seek(0)
        data = self._file.read()
        text = decode_text(data)
        header, torn = None, ""
        for number, line in enumerate(io.StringIO(text, newline=""), 1):
            if not line.strip():
                continue
            try:
                entry = json.loads(line)
                if header is not None:
                    self._take(entry)
                    continue
            except (ValueError, TypeError, KeyError, RecursionError) as error:
                is_ours = header is not None or json.dumps(self._header).startswith(line[:30])
                if is_ours and not line.endswith(("\n", "\r")):
                    torn = line
                    break
                if header is not None:
                    raise ValueError(
                        f"{self._path}, line {number}, is damaged ({_fault(error)}). Delete that "
                        "line, and its run will be done again."
                    ) from None
                entry = None
            header = self._require_format(entry)
        if header is None or not self.finished:  # As after a model that did not compile.
            self._file.truncate(0)
            return self._write(_line(self._header))
        self._require_same(header)
        whole = text.removesuffix(torn).removesuffix("\n").encode()
        if data.startswith(whole):
            self._file.truncate(len(whole))
            self._write(b"\n")
        else:  # An editor saved it in another encoding, and it must be UTF-8 to be added to.
            self._replace(whole + b"\n")
            self._open()

    def _replace(self, data: bytes) -> None:
        """Put a new file in the journal's place, so that a kill leaves one or the other whole."""
        target = os.path.realpath(self._path)
        partial = Path(f"{target}.part")
        try:
            with partial.open("wb") as file:
                with contextlib.suppress(OSError):  # Some file systems have no modes.
                    shutil.copymode(target, partial)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            try:
                os.replace(partial, target)
            except PermissionError:  # Windows replaces no file that is open.
                self.close()
                replace_file(str(partial), target)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise
        self.close()

    def _take(self, entry: Any) -> None:
        for name, kind in _FIELDS.items():
            if not isinstance(entry[name], kind):
                raise TypeError(f"{name} cannot be {entry[name]!r}")
        metrics = {name: _decode(value) for name, value in entry["metrics"].items()}
        series = _decode_series(entry["series"]) if "series" in entry else None
        success = Success(entry["digest"], entry["seconds"], metrics, series)
        self.finished[key_of(entry["parameters"]), entry["replication"], entry["seed"]] = success

    def _require_format(self, header: Any) -> dict[str, Any]:
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise ValueError(
                f"{self._path} does not begin as a sweep's journal does. Choose another folder."
            )
        if not isinstance(header.get("version"), int | float):
            raise ValueError(f"{self._path}, line 1, is damaged: its version must be a number.")
        if header["version"] not in range(1, VERSION + 1):
            raise ValueError(
                f"{self._path} has format version {header['version']}, and this release "
                f"reads up to version {VERSION}. Upgrade dactor-pdes."
            )
        return header

    def _require_same(self, header: dict[str, Any]) -> None:
        if header["version"] == 1:
            header = {
                **header,
                "version": VERSION,
                "sample_every": self._header.get("sample_every"),
            }
        for name, value in self._header.items():
            if header.get(name) not in (self._code_hashes if name == "code" else [value]):
                detail = f"its {name} is {header.get(name)}, and this one's is {value}"
                if name == "code":
                    detail = "the code of the model or of summarize has changed"
                raise ValueError(
                    f"{self._path.parent} holds another sweep: {detail}. Choose another folder."
                )


def _fault(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"it is not JSON at column {error.colno}"
    return f"it lacks {error}" if isinstance(error, KeyError) else str(error)


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry, allow_nan=False).encode() + b"\n"


def _encode(value: Any) -> Any:
    return {"float": str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _decode(value: Any) -> Any:
    return value if isinstance(value, int | float | str | None) else float(value["float"])


def _encode_all(values: np.ndarray) -> list[Any]:
    return values.tolist() if np.isfinite(values).all() else list(map(_encode, values.tolist()))


def _decode_series(series: Any) -> MetricSeries:
    times, named = np.array(series["times"], float), dict(series["values"])
    values = {name: np.array(list(map(_decode, each)), float) for name, each in named.items()}
    if times.ndim != 1 or any(each.shape != times.shape for each in values.values()):
        raise ValueError("its series does not have a value for each time")
    return MetricSeries(times, values)
