"""Fetches the table from `bidlift serve`, once or from a thread."""

import logging
import os
import threading
from collections.abc import Callable
from datetime import timedelta
from http import HTTPStatus
from urllib.parse import urlsplit

from ..errors import InputError
from ..wire.rows import BidRow
from ..wire.tables import NO_SUCH_CAMPAIGN, TOKEN_VARIABLE, checked_token, decode_table

_LOG = logging.getLogger(__name__)
_CONNECT_SECONDS, _READ_SECONDS = 2.0, 5.0
_MISTAKES = HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND, HTTPStatus.CONFLICT


def is_url(source: object) -> bool:
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


class Poller:
    """Passes each new table to a callback, and the first one before it is made.

    A wrong address, token or unit raises `InputError` then. A server that is down does not, since a
    bidder must be able to start without it.
    """

    def __init__(
        self, url: str, token: str | None, on_table: Callable[[list[BidRow]], object]
    ) -> None:
        import urllib3

        self._url = _table_url(url)
        self._on_table = on_table
        self._headers = {"Accept-Encoding": "gzip"}
        if given := token or os.environ.get(TOKEN_VARIABLE):
            bearer = checked_token(given, "token" if token else TOKEN_VARIABLE)
            self._headers["Authorization"] = f"Bearer {bearer}"
        timeout = urllib3.Timeout(connect=_CONNECT_SECONDS, read=_READ_SECONDS)
        # Between polls the server closes the connection, now and then just as it is used again.
        self._pool = urllib3.PoolManager(timeout=timeout, retries=urllib3.Retry(1))
        self._closed = threading.Event()
        self._thread: threading.Thread | None = None
        self._failure: type | None = None
        self._poll(is_first=True)

    def start(self, every: timedelta) -> None:
        def run() -> None:
            while not self._closed.wait(every.total_seconds()):
                self._poll(is_first=False)

        self._thread = threading.Thread(target=run, name="bidlift-table", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        if self._thread:
            self._thread.join()
        self._pool.clear()

    def _poll(self, is_first: bool) -> None:
        try:
            self._fetch()
            self._failure = None
        except Exception as error:  # Whatever went wrong, the next poll must still come.
            if is_first and isinstance(error, _RefusedError):
                raise InputError(f"{error}.") from None
            if type(error) is not self._failure:
                _LOG.warning("No new table: %s. Bidding goes on from the rows at hand.", error)
            self._failure = type(error)

    def _fetch(self) -> None:
        response = self._pool.request("GET", self._url, headers=self._headers)
        status = response.status
        if status == HTTPStatus.OK:
            self._on_table(decode_table(response.data))
            self._headers["If-None-Match"] = response.headers.get("ETag", '""')
        elif status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise _RefusedError(
                f"{self._url} wants its bearer token. Give it as `token`, or in {TOKEN_VARIABLE}"
            )
        elif status != HTTPStatus.NOT_MODIFIED:
            said = " ".join(response.data[:300].decode(errors="replace").split())
            is_mistake = status in _MISTAKES and NO_SUCH_CAMPAIGN not in said
            raise (_RefusedError if is_mistake else OSError)(
                f"{self._url} answered {status} {said}"
            )


class _RefusedError(Exception):
    """Waiting will not mend it."""


def _table_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        if not parts.hostname or parts.port == 0 or parts.username:
            raise ValueError
    except ValueError:
        raise InputError("A server's address must look like http://HOST:PORT.") from None
    path = parts.path.rstrip("/").removesuffix("/table")
    return parts._replace(path=f"{path}/table").geturl()
