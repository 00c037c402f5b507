"""Where the server listens, and who may ask it."""

import hmac
import ipaddress
import os
import re
import socket
from pathlib import Path
from typing import NamedTuple

from ...messages.errors import InputError
from ...messages.wire.tables import TOKEN_VARIABLE, checked_token

_ADDRESS = re.compile(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]*)):)?([0-9]{1,5})")


class Access(NamedTuple):
    host: str
    port: int
    token: str | None
    no_token: bool = False

    @staticmethod
    def of(listen: str, token_file: str | None, no_token: bool) -> "Access":
        match = _ADDRESS.fullmatch(listen.strip())
        if not match or int(match[3]) > 0xFFFF:
            raise InputError(f"listen must be PORT, HOST:PORT or [IPV6]:PORT, not {listen!r}.")
        host = match[1] or match[2] or "127.0.0.1"
        if no_token and token_file:
            raise InputError("Give token_file or no_token, and not both.")
        token = None if no_token else _token(token_file)
        if not (token or no_token or _is_loopback(host)):
            raise InputError(
                f"Other machines could read your bids at {listen}, so it needs a bearer token. "
                f"Put one in {TOKEN_VARIABLE} or give --token_file, or else give --no_token."
            )
        return Access(
            "127.0.0.1" if host.lower() == "localhost" else host, int(match[3]), token, no_token
        )

    def bind(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            return socket.create_server((self.host, self.port), family=family)
        except (OSError, TypeError) as error:
            reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
            raise InputError(
                f"Cannot listen on port {self.port} of {self.host}: {reason}."
            ) from None

    def answers_to(self, host: str) -> bool:
        """With no token, a web page could read the table by pointing a name of its own here."""
        name = re.sub(r":[0-9]*$", "", host).strip("[]")
        return bool(self.token) or self.no_token or _is_loopback(name)

    def admits(self, authorization: str) -> bool:
        if self.token is None:
            return True
        scheme, _, given = authorization.partition(" ")
        is_same = hmac.compare_digest(given.strip().encode(errors="ignore"), self.token.encode())
        return is_same and given.isascii() and scheme.lower() == "bearer"


def _token(file: str | None) -> str | None:
    if file:
        text = Path(file).expanduser().read_text("utf-8-sig", errors="replace")
        return checked_token(text, file)
    text = os.environ.get(TOKEN_VARIABLE)
    return checked_token(text, TOKEN_VARIABLE) if text else None


def _is_loopback(host: str) -> bool:
    """Any other name could come to mean any address."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
