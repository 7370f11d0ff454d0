"""A run's workload, parameters and options, from a TOML file."""

import argparse
import os
import tomllib
from pathlib import Path
from typing import Any

from ..errors import unknown
from ..experiments.workloads import is_python_file
from ..paths import beside, local_path
from ..text_files import decode_text
from .arguments import parser

_MAX_BYTES = 1 << 20
_PATHS = ("out", "records", "replay", "checkpoint", "resume", "loads", "ssh_config")


def with_scenario(arguments: argparse.Namespace, argv: list[str]) -> argparse.Namespace:
    """Parse again, with the file's settings as flags ahead of the command's own."""
    path = local_path("A scenario", arguments.workload)
    settings = _read(path)
    parameters, options = (settings.pop(name, {}) for name in ("parameters", "options"))
    if not isinstance(parameters, dict) or not isinstance(options, dict):
        raise ValueError(f"In {path}, parameters and options must be tables.")
    workload = settings.pop("workload", None)
    if not isinstance(workload, str):
        raise ValueError(f'{path} must name its workload, as in: workload = "phold"')
    known, flags = sorted(vars(arguments).keys() - {"command", "workload", "set"}), []
    for key, value in (settings | options).items():
        name = key.replace("-", "_")
        if name not in known:
            raise ValueError(f"{path}: {unknown('option', key, known)}")
        flag, text = "--" + name.replace("_", "-"), _text(path, key, value)
        if isinstance(getattr(arguments, name), bool):
            if not isinstance(value, bool):
                raise ValueError(f"{path}: {key} must be true or false, not {value!r}.")
            flags += [flag] * value
        else:
            flags.append(f"{flag}={beside(path, text) if name in _PATHS else text}")
    for key, value in parameters.items():
        flags.append(f"--set={key}={_file_or_text(path, _text(path, key, value))}")
    merged = parser().parse_args(["run", *flags, *argv[argv.index("run") + 1 :]])
    merged.workload = _file_or_text(path, workload) if is_python_file(workload) else workload
    return merged


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > _MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of 1 MB.")
    try:
        return tomllib.loads("\n".join(decode_text(data).splitlines()))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}.") from None


def _text(path: Path, key: str, value: Any) -> str:
    if not isinstance(value, str | int | float):
        raise ValueError(f"{path}: {key} must be text, a number, true or false.")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _file_or_text(path: Path, text: str) -> str:
    """Text that names a file beside the scenario means that file."""
    return beside(path, text) if os.path.isfile(beside(path, text)) else text
