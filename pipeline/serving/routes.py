"""Decides the answer to each request. Nothing here waits, or changes the table."""

import re
from http import HTTPStatus
from typing import NamedTuple

import orjson
from aiohttp.web import BaseRequest
from prometheus_client import CollectorRegistry, Counter, generate_latest

from ...messages.wire.names import canonical_name
from ...messages.wire.tables import NO_SUCH_CAMPAIGN
from .access import Access
from .follower import Follower
from .health import NO_TABLE, TableMetrics, health

_PARAMETERS = {"campaign", "price_unit"}
_NO_UNIT = "The table's price_unit is not known. State it with `bidlift serve --price_unit`."
_JSON = {"Content-Type": "application/json"}
_PROMETHEUS = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
_GZIP = re.compile(r"(?:^|,)\s*gzip\s*(?!;\s*q=0(?:\.0*)?\s*(?:,|$))(?:[;,]|$)", re.IGNORECASE)


class Answer(NamedTuple):
    status: int
    headers: dict[str, str]
    body: bytes = b""


class Routes:
    def __init__(self, follower: Follower, access: Access) -> None:
        self._follower, self._access = follower, access
        self._routes = {"/table": self._table, "/healthz": self._health, "/metrics": self._metrics}
        self._registry = CollectorRegistry()
        self._registry.register(TableMetrics(follower.status))
        self._requests = Counter(
            "bidlift_requests", "Requests answered.", ["route", "status"], registry=self._registry
        )

    def answer(self, request: BaseRequest) -> Answer:
        answer = self._refusal(request) or self._routes[request.path](request)
        route = request.path if request.path in self._routes else "other"
        self._requests.labels(route, int(answer.status)).inc()
        return answer

    def _refusal(self, request: BaseRequest) -> Answer | None:
        if not self._access.answers_to(request.headers.get("Host", "localhost")):
            reason = "With no token, only localhost is served. Set a token, or no_token."
            return _error(HTTPStatus.FORBIDDEN, reason)
        if not self._access.admits(request.headers.get("Authorization", "")):
            reason = "Send the header Authorization: Bearer TOKEN."
            return _error(HTTPStatus.UNAUTHORIZED, reason, {"WWW-Authenticate": "Bearer"})
        if request.method not in ("GET", "HEAD"):
            reason = "The server is read-only."
            return _error(HTTPStatus.METHOD_NOT_ALLOWED, reason, {"Allow": "GET, HEAD"})
        if request.body_exists:
            return _error(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "A request takes no body.")
        if request.path not in self._routes:
            return _error(HTTPStatus.NOT_FOUND, f"The routes are {', '.join(self._routes)}.")
        return None

    def _table(self, request: BaseRequest) -> Answer:
        # A misspelled filter would give a bidder other campaigns' rows without a word.
        if len(request.query) != len(_PARAMETERS.intersection(request.query)):
            reason = "The parameters are campaign and price_unit, each at most once."
            return _error(HTTPStatus.BAD_REQUEST, reason)
        if (snapshot := self._follower.snapshot) is None:
            return _error(HTTPStatus.SERVICE_UNAVAILABLE, NO_TABLE)
        if request.query.get("price_unit", unit := snapshot.price_unit) != unit:
            reason = f"The table's price_unit is {unit}." if unit else _NO_UNIT
            return _error(HTTPStatus.CONFLICT, reason)
        body = snapshot.body
        if (name := request.query.get("campaign")) is not None:
            if (campaign := snapshot.campaigns.get(canonical_name(name))) is None:
                return _error(HTTPStatus.NOT_FOUND, NO_SUCH_CAMPAIGN)
            body = campaign.body
        zips = _GZIP.search(request.headers.get("Accept-Encoding", ""))
        tag = f'"{body.digest}-gzip"' if zips else f'"{body.digest}"'
        headers = {"ETag": tag, "Vary": "Accept-Encoding", "Cache-Control": "no-cache"}
        held = request.headers.getall("If-None-Match", ())
        if any(body.digest in tags or tags == "*" for tags in held):
            return Answer(HTTPStatus.NOT_MODIFIED, headers)
        if zips:
            headers["Content-Encoding"] = "gzip"
        return Answer(HTTPStatus.OK, headers | _JSON, body.gzipped if zips else body.plain)

    def _health(self, _: BaseRequest) -> Answer:
        status = self._follower.status()
        code = HTTPStatus.SERVICE_UNAVAILABLE if status.is_stale else HTTPStatus.OK
        return Answer(code, _JSON, _line(health(status)))

    def _metrics(self, _: BaseRequest) -> Answer:
        return Answer(HTTPStatus.OK, _PROMETHEUS, generate_latest(self._registry))


def _error(status: int, reason: str, headers: dict[str, str] | None = None) -> Answer:
    return Answer(status, _JSON | (headers or {}), _line({"reason": reason}))


def _line(content: object) -> bytes:
    return orjson.dumps(content, option=orjson.OPT_APPEND_NEWLINE)
