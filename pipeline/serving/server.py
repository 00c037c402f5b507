"""Runs the HTTP server in a thread, and keeps one client from harming the others."""

import asyncio
import resource
import socket
import threading
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial
from typing import Any

from aiohttp import web

from .access import Access
from .follower import Follower
from .routes import Answer, Routes

_PATIENCE_SECONDS = 5.0
"""For a request's whole head, for the next request, and for each piece of an answer to be taken."""
_PIECE_BYTES = 256 << 10
"""An answer goes out in pieces, so that a client that does not read holds no copy of the table."""
_MAX_HEADERS = 64
_OPEN_FILES = 65_536


@contextmanager
def serving(
    place: str,
    access: Access,
    stale_after: timedelta | None,
    cache: str | None = None,
    price_unit: str | None = None,
) -> Iterator[str]:
    """Serves the tables of a folder, topic or subscription, and gives the server's URL."""
    _allow_many_connections()
    with access.bind() as listener, Follower(place, stale_after, cache, price_unit) as follower:
        host = f"[{access.host}]" if ":" in access.host else access.host
        with _running(Routes(follower, access), listener):
            yield f"http://{host}:{listener.getsockname()[1]}"


@contextmanager
def _running(routes: Routes, listener: socket.socket) -> Iterator[None]:
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="bidlift-server", daemon=True)
    thread.start()

    def wait_for(work: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, loop).result()

    try:
        runner = wait_for(_start(routes, listener))
        try:
            yield
        finally:
            wait_for(runner.cleanup())
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _start(routes: Routes, listener: socket.socket) -> web.ServerRunner:
    server = web.Server(
        partial(_respond, routes),
        access_log=None,
        auto_decompress=False,
        keepalive_timeout=_PATIENCE_SECONDS,
        # Closing at once on an unread body would reset the connection, and lose the refusal.
        lingering_time=1.0,
        max_headers=_MAX_HEADERS,
    )
    runner = web.ServerRunner(server, shutdown_timeout=1.0)
    await runner.setup()
    await web.SockSite(runner, listener, backlog=socket.SOMAXCONN).start()
    return runner


async def _respond(routes: Routes, request: web.BaseRequest) -> web.StreamResponse:
    answer = routes.answer(request)
    response = web.StreamResponse(status=answer.status, headers=answer.headers)
    if answer.body:
        response.content_length = len(answer.body)
    if request.body_exists:
        response.force_close()
    try:
        await _send(answer, response, request)
    except (TimeoutError, ConnectionError):
        if request.transport:
            request.transport.abort()
    return response


async def _send(answer: Answer, response: web.StreamResponse, request: web.BaseRequest) -> None:
    body = memoryview(b"" if request.method == "HEAD" else answer.body)
    async with asyncio.timeout(_PATIENCE_SECONDS) as deadline:
        await response.prepare(request)
        for start in range(0, len(body), _PIECE_BYTES):
            await response.write(body[start : start + _PIECE_BYTES])
            deadline.reschedule(asyncio.get_running_loop().time() + _PATIENCE_SECONDS)
        await response.write_eof()


def _allow_many_connections() -> None:
    """The usual limit of 1,024 files would let a few idle clients shut all others out."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
