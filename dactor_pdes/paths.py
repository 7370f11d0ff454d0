"""Every path that a user gives is read here.

Text that starts with `scheme://` is an fsspec URL. Anything else is a local path, in which only a
leading `~` is special: colons, brackets and stars are plain characters.
"""

import contextlib
import functools
import glob
import io
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from .system import replace_file

_URL = re.compile(r"([a-zA-Z][\w+.-]+::)*[a-zA-Z][\w+.-]+://")
_PROBE = b"dactor-pdes\n"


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
        protocols = self.files.protocol
        return "file" in ([protocols] if isinstance(protocols, str) else protocols)

    @property
    def absolute(self) -> str:
        """A path or URL that means the same from any working directory."""
        return self.path if self.is_local else self.spelling

    def exists(self) -> bool:
        """Whether anything has this name, even a link that leads nowhere."""
        return bool(self._fresh_files().lexists(self.path))

    def is_file(self) -> bool:
        return bool(self._fresh_files().isfile(self.path))

    def children(self) -> list["Location"]:
        """What a folder holds; nothing if it is absent."""
        files = self._fresh_files()
        paths = files.ls(self.path, detail=False) if files.isdir(self.path) else []
        return [self / each.rstrip("/").rpartition("/")[2] for each in sorted(paths)]

    def open(self, mode: str) -> IO[bytes]:
        if self.is_local:
            return open(self.path, mode)
        if mode == "rb":
            return io.BufferedReader(_RemoteReader(self._fresh_files().open(self.path, mode)))
        self.files.drop_cached_copy(self.path)
        file: IO[bytes] = self.files.open(self.path, mode)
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
            return
        self.files.drop_cached_copy(target.path)
        for way in (self._move_by_copy, self._move_by_name):
            with contextlib.suppress(_UnsupportedError):
                return way(target)
        with self.open("rb") as source, target.open("wb") as file:
            shutil.copyfileobj(source, file)
        self.remove()

    def remove(self) -> None:
        """Delete this file, if that can be done."""
        with contextlib.suppress(OSError):
            try:
                self.files.rm_file(self.path)
            except _UnsupportedError:
                if not glob.has_magic(self.path):  # `rm` would expand it.
                    self.files.rm(self.path)

    def prepare_output(self, *names: str) -> None:
        """Make this folder, and find out now whether new files, and those named, can be written."""
        probe = self / f".dactor-pdes-{uuid.uuid4().hex}"
        try:
            self.files.makedirs(self.path, exist_ok=True)
            with probe.open("wb") as file:
                file.write(_PROBE)
            if not self.is_local:
                self._try_remote(probe)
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

    def _fresh_files(self) -> Any:
        """The file system, without its cached listings. FTP's do not show what it has written."""
        self.files.invalidate_cache()
        return self.files

    def _try_remote(self, probe: "Location") -> None:
        """Do with a written file all that a save does, as many file systems lack some of it."""
        newer = self / f"{probe.name}.new"
        try:
            with newer.open("wb") as file:
                file.write(memoryview(_PROBE * 2))
                file.tell()
            newer.rename(probe)
            if probe not in self.children() or not probe.is_file():
                raise OSError("It does not list the files that are written there")
            with probe.open("rb") as file:
                file.seek(len(_PROBE))
                if (file.read(), self.files.size(probe.path)) != (_PROBE, 2 * len(_PROBE)):
                    raise OSError("A file that is replaced there does not read back the same")
        finally:
            newer.remove()

    def _move_by_copy(self, target: "Location") -> None:
        self.files.cp_file(self.path, target.path)
        self.remove()

    def _move_by_name(self, target: "Location") -> None:
        """SMB, and some FTP servers, refuse to move a file over another, which then steps aside."""
        try:
            self.files.mv(self.path, target.path)
        except OSError as error:
            if isinstance(error, _UnsupportedError) or not target.exists():
                raise
            old = Location(self.files, f"{target.path}.{uuid.uuid4().hex}", target.spelling)
            self.files.mv(target.path, old.path)
            try:
                self.files.mv(self.path, target.path)
            except OSError:
                self.files.mv(old.path, target.path)
                raise
            old.remove()


class _UnsupportedError(OSError):
    """A file system lacks an operation."""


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

    def drop_cached_copy(self, path: str) -> None:
        """Before a file changes, or `filecache::` and its like would go on serving the old one."""
        from fsspec.implementations.cached import CachingFileSystem

        if isinstance(cache := self._target, CachingFileSystem):
            with contextlib.suppress(OSError):
                cache.pop_from_cache(path)  # `simplecache` keeps no list, so this misses its copy.
                os.remove(os.path.join(cache.storage[-1], cache.hash_name(path)))

    def __enter__(self) -> "_Remote":
        return self

    def __exit__(self, *exception: Any) -> None:
        _attempt(self._target.__exit__, *exception)


class _RemoteReader(io.RawIOBase):
    """Makes a full Python file of fsspec's, whose `readline`, for one, may take no size."""

    def __init__(self, file: _Remote) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return bytes(self._file.read())

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._file.seek(offset, whence)  # SFTP's gives no position.
        return self.tell()

    def tell(self) -> int:
        return int(self._file.tell())

    def close(self) -> None:
        super().close()
        self._file.close()


def _attempt(method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    try:
        return method(*arguments, **keywords)
    except (OSError, MemoryError):
        raise
    except NotImplementedError as error:
        operation = getattr(method, "__name__", "an operation")
        detail = f" ({error})" if str(error) else ""
        raise _UnsupportedError(f"Its file system does not support {operation}{detail}") from error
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
    except FileNotFoundError:  # as of an archive
        raise
    except Exception as error:  # Some connect at once, and each library has errors of its own.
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
    return (error.strerror or str(error)).rstrip(".")


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise TypeError(f"{name} must be a path, not {value!r}.")
    return os.fsdecode(value)


def _absolute(text: str) -> Path:
    # `Path.expanduser` raises for a name such as "~draft" that is no user's.
    return Path(os.path.expanduser(text)).absolute()
