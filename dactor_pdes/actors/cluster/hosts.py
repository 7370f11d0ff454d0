"""The names of hosts for SSH."""

import re
from collections.abc import Sequence

HOST = re.compile(r"(?:(?P<user>\w[\w.-]*)@)?(?P<host>\w[\w.-]*)(?::(?P<port>\d{1,5}))?", re.ASCII)


def read_hosts(hosts: str | Sequence[str]) -> list[str]:
    """The `hosts` option as a checked list."""
    names = [each.strip() for each in hosts.split(",")] if isinstance(hosts, str) else list(hosts)
    for name in names or [""]:
        if not isinstance(name, str) or not HOST.fullmatch(name):
            raise ValueError(f"A host is given as [user@]host[:port], not {name!r}.")
    return names
