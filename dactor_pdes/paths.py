"""Every path that a user gives is read here.

Text that starts with `scheme://` is an fsspec URL. Anything else is a local path, in which only a
leading `~` is special: colons, brackets and stars are plain characters.
"""

import contextlib
import functools
import os
import re
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from .system import replace_file

_URL = re.compile(r"([a-zA-Z][\w+.-]+::)*[a-zA-Z][\w+.-]+://")


@dataclass(frozen=True)
class Location:
    """A file or folder on some file system. As text, it is spelt as the user gave it."""

    files: Any  # an fsspec file system
    path: str
    spelling: str

    def __str__(self) -> str:
        return self.spelling

    def __truediv__(self, name: str) -> "Location":
        path, spelling = (f"{each.removesuffix('/')}/{name}" for each in (self.path, self.spelling))
        return Location(self.files, path, spelling)

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def is_local(self) -> bool:
        return "file" in self.files.protocol

    @property
    def absolute(self) -> str:
        """A path or URL that means the same from any working directory."""
        return self.path if self.is_local else self.spelling

    def exists(self) -> bool:
        """Whether anything has this name, even a link that leads nowhere."""
        return bool(self.files.lexists(self.path))

    def is_file(self) -> bool:
        return bool(self.files.isfile(self.path))

    def children(self) -> list["Location"]:
        """What a folder holds; nothing if it is absent."""
        self.files.invalidate_cache(self.path)
        paths = self.files.ls(self.path, detail=False) if self.files.isdir(self.path) else []
        return [self / each.rstrip("/").rpartition("/")[2] for each in sorted(paths)]

    def open(self, mode: str) -> IO[bytes]:
        file: IO[bytes] = (open if self.is_local else self.files.open)(self.path, mode)
        return file

    def read_bytes(self) -> bytes:
        with self.open("rb") as file:
            return file.read()

    def write_bytes(self, data: bytes) -> None:
        with saving(self), self.open("wb") as file:
            file.write(data)

    def rename(self, target: "Location") -> None:
        """Move this file over `target`. fsspec's own `mv` would expand brackets and stars."""
        if self.is_local:
            replace_file(self.path, target.path)
            _sync_folder(os.path.dirname(target.path))
        else:
            self.files.cp_file(self.path, target.path)
            self.remove()

    def remove(self) -> None:
        """Delete this file, if that can be done."""
        with contextlib.suppress(OSError):
            self.files.rm_file(self.path)

    def prepare_output(self, *names: str) -> None:
        """Make this folder, and find out now whether new files, and those named, can be written."""
        probe = self / f".dactor-pdes-{uuid.uuid4().hex}"
        try:
            self.files.makedirs(self.path, exist_ok=True)
            with probe.open("wb") as file:
                file.write(b"\n")
            for existing in (self / name for name in names if self.is_local):
                if existing.exists():
                    existing.open("ab").close()
        except OSError as error:
            culprit = os.path.basename(error.filename or "")
            place = self / culprit if culprit in names else self
            cause = "It is a file" if isinstance(error, FileExistsError) else _cause(error)
            raise ValueError(f"Cannot save in {place}: {cause}.") from None
        finally:
            probe.remove()


class _Remote:
    """An fsspec file system or file whose failures are all OSErrors, as botocore's are not."""

    def __init__(self, target: Any) -> None:
        self._target = target

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        member = getattr(self._target, name)
        return functools.partial(_attempt, member) if callable(member) else member

    def open(self, *arguments: Any) -> "_Remote":
        return _Remote(_attempt(self._target.open, *arguments))

    def __enter__(self) -> "_Remote":
        return self

    def __exit__(self, *exception: Any) -> None:
        _attempt(self._target.__exit__, *exception)


def _attempt(method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    try:
        return method(*arguments, **keywords)
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise OSError(f"{type(error).__name__}: {error}") from error


def locate(name: str, value: Any) -> Location:
    """The place that the argument `name` gives, as a path or a URL."""
    if isinstance(value, Location):
        return value
    import fsspec

    text = _text(name, value)
    if not _URL.match(text):
        return Location(fsspec.filesystem("file"), _absolute(text).as_posix(), text)
    try:
        files, path = fsspec.core.url_to_fs(text)
    except (ImportError, ValueError) as error:
        raise ValueError(f"Cannot reach {text}: {error}") from None
    return Location(_Remote(files), path.rstrip("/"), text)


def local_path(name: str, value: Any) -> Path:
    """The absolute path that the argument `name` gives, which must be on this machine."""
    text = _text(name, value)
    if not _URL.match(text):
        return _absolute(text)
    if not text.startswith("file://"):
        raise ValueError(f"{name} must be on this machine, so it cannot be the URL {text}.")
    return Path(locate(name, text).path)


def beside(file: Path, text: str) -> str:
    """A path that is written in `file`, and so is relative to that file's folder."""
    is_anchored = _URL.match(text) or os.path.expanduser(text) != text
    return text if is_anchored else str(file.parent / text)


@contextlib.contextmanager
def saving(location: Location) -> Iterator[None]:
    """Name the place in an OSError, which a failed write does not."""
    try:
        yield
    except OSError as error:
        raise type(error)(f"Cannot save {location}: {_cause(error)}.") from None


def _sync_folder(path: str) -> None:
    """Make a new name outlast a power cut. Some file systems cannot sync a folder."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _cause(error: OSError) -> str:
    return error.strerror or str(error)


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise TypeError(f"{name} must be a path, not {value!r}.")
    return os.fsdecode(value)


def _absolute(text: str) -> Path:
    # `Path.expanduser` raises for a name such as "~draft" that is no user's.
    return Path(os.path.expanduser(text)).absolute()
