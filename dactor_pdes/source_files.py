"""The texts of users' files.

A file may be edited while a program runs, and a worker may not have it. So each text that has been
seen is kept.
"""

import linecache
import sys
from collections.abc import Iterable, Mapping

Files = Mapping[str, tuple[str, ...]]  # the texts that each file has had
_texts: dict[str, list[str]] = {}


def note_file(filename: str) -> list[str]:
    """Keep a file's text as Python has it now. Gives all its texts, the latest first."""
    known = _texts.setdefault(filename, [])
    linecache.checkcache(filename)
    text = "".join(linecache.getlines(filename)) or _text_of_command(filename)
    if text and text not in known:
        known.insert(0, text)
    return known


def texts_seen(filename: str) -> list[str]:
    """All the texts that a file is known to have had. It is read only if there are none."""
    return _texts.get(filename) or note_file(filename)


def _text_of_command(filename: str) -> str:
    """The script of `python -c`, which comes just before the script's own arguments."""
    is_command = filename == "<string>" and sys.argv[:1] == ["-c"]
    return (
        sys.orig_argv[-len(sys.argv)] if is_command and len(sys.argv) < len(sys.orig_argv) else ""
    )


def texts_of(filenames: Iterable[str]) -> Files:
    """What `remember` needs on another host."""
    return {name: tuple(texts_seen(name)) for name in filenames}


def remember(files: Files) -> None:
    """Take in the texts that another process has seen."""
    for name, texts in files.items():
        known = _texts.setdefault(name, [])
        known += [text for text in texts if text not in known]


def line_of(filename: str, number: int) -> str:
    """One line of a file, without its indentation."""
    texts = texts_seen(filename)
    return "".join(texts[0].split("\n")[number - 1 : number]).strip() if texts else ""
