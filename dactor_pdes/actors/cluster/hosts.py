"""The names of hosts for SSH."""

import ipaddress
import re
from collections.abc import Sequence
from typing import NamedTuple

_USER = r"(?:(?P<user>\w[\w.-]*)@)?"
_PORT = r"(?::(?P<port>\d{1,5}))?"
_IPV6 = r"(?P<name>[\da-fA-F.]*:[\da-fA-F.]*:[\da-fA-F:.]*(?:%[\w.-]+)?)"
_FORMS = rf"(?P<name>\w[\w.-]*){_PORT}", rf"\[{_IPV6}\]{_PORT}", _IPV6


class Login(NamedTuple):
    """The parts of `[user@]host[:port]`."""

    user: str | None
    name: str
    port: int | None


def read_login(host: str) -> Login:
    """Split one entry of `hosts`. An IPv6 address needs brackets only before a port."""
    for form in _FORMS if isinstance(host, str) else ():
        if match := re.fullmatch(_USER + form, host, re.ASCII):
            name, port = match["name"], match.groupdict().get("port")
            if ":" not in name or _is_ipv6(name):
                return Login(match["user"], name, int(port) if port else None)
    raise ValueError(f"A host is given as [user@]host[:port], not {host!r}.")


def read_hosts(hosts: str | Sequence[str]) -> list[str]:
    """The `hosts` option as a checked list."""
    names = [each.strip() for each in hosts.split(",")] if isinstance(hosts, str) else list(hosts)
    for name in names or [""]:
        read_login(name)
    return names


def _is_ipv6(name: str) -> bool:
    try:
        ipaddress.IPv6Address(name)
    except ValueError:
        return False
    return True
