"""The HTTP server. It listens on the loopback address, and answers only requests from its own page."""

import asyncio
import json
import logging
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import PurePath
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ..errors import L1StabError
from . import documents
from .card import Card
from .solving import Solution
from .tasks import Abandoned, explain
from .workspace import Workspace

HOST = "127.0.0.1"
KEY_BYTES = 24
STATE_INTERVAL_SECONDS = 0.05  # The state is checked this often, and sent to the page if it has changed.
SHUTDOWN_SECONDS = 0.1  # At the end, requests that are still open get this long to finish.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; media-src blob:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

log = logging.getLogger(__name__)
log.addHandler(logging.NullHandler())  # Otherwise a malformed request would print a traceback.


@contextmanager
def serving(card: Card) -> Iterator[str]:
    """Serve the clips from another thread until the block ends. Gives the page's address, which holds the key."""
    key = secrets.token_urlsafe(KEY_BYTES)
    with socket.create_server((HOST, 0)) as listener:
        host = f"{HOST}:{listener.getsockname()[1]}"
        application = web.Application(middlewares=[_guard(host, key), _explain_errors])
        application.add_routes(_Routes(card).under(f"/{key}/"))
        application.on_response_prepare.append(_add_headers)
        stop = threading.Event()
        thread = threading.Thread(target=asyncio.run, args=[_serve(application, listener, stop)], name="l1stab-server")
        thread.start()
        try:
            yield f"http://{host}/{key}/"
        finally:
            card.abandon_stills()
            stop.set()
            thread.join()


async def _serve(application: web.Application, listener: socket.socket, stop: threading.Event) -> None:
    runner = web.AppRunner(application, access_log=None, logger=log, shutdown_timeout=SHUTDOWN_SECONDS)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    await asyncio.to_thread(stop.wait)
    await runner.cleanup()


def _guard(host: str, key: str) -> Middleware:
    """A middleware that refuses any request without the key, or with another Host or Origin.

    The key keeps out other users and other sites. The Host keeps out a site whose name was pointed at this machine.
    """

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        given = request.raw_path.removeprefix("/").partition("/")[0]
        has_key = secrets.compare_digest(given.encode(errors="replace"), key.encode())
        has_own_host = request.headers.getall("Host", []) == [host]
        has_own_origin = all(origin == f"http://{host}" for origin in request.headers.getall("Origin", []))
        if not (has_key and has_own_host and has_own_origin):
            raise web.HTTPForbidden(text="Open the whole address that l1stab preview printed.")
        return await handler(request)

    return guard


@web.middleware
async def _explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPException:
        raise
    except Abandoned:
        raise web.HTTPGone(text="This is out of date.") from None
    except L1StabError as error:
        return web.json_response({"error": str(error)}, status=400)
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        log.info("a request was not understood", exc_info=error)
        return web.json_response({"error": "The request was not understood. Reload the page."}, status=400)
    except Exception as error:
        return web.json_response({"error": explain(error)}, status=500)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


class _Routes:
    """The handlers. Any that may take long hands its work to another thread.

    A request names its clip by a number in the query, and the page's files are read at the start. So no request ever
    names a path to open.
    """

    def __init__(self, card: Card) -> None:
        self._card = card
        files = (resources.files(__package__) / "page").iterdir()
        self._files = {file.name: file.read_bytes() for file in files if PurePath(file.name).suffix in _TYPES}

    def under(self, root: str) -> list[web.RouteDef]:
        return [
            web.get(root, self._file),
            web.get(root + "clips", self._clips),
            web.get(root + "clip", self._clip),
            web.get(root + "state", self._state),
            web.get(root + r"proxy/{number:\d+}", self._segment),
            web.get(root + r"times/{number:\d+}", self._times),
            web.get(root + r"plan/{version:\d+}", self._plan),
            web.get(root + r"plan/{version:\d+}/chunk/{number:\d+}", self._chunk),
            web.get(root + r"plan/{version:\d+}/still/{number:\d+}", self._still),
            web.post(root + "edit", self._edit),
            web.post(root + "render", self._render),
            web.post(root + "cancel", self._cancel),
            web.post(root + "save", self._save),
            web.post(root + "all/settings", self._apply_to_all),
            web.post(root + "all/render", self._render_all),
            web.post(root + "all/cancel", self._cancel_all),
            web.get(root + "{name}", self._file),
        ]

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        return web.Response(body=self._files[name], content_type=_TYPES[PurePath(name).suffix], charset="utf-8")

    async def _clips(self, request: web.Request) -> web.Response:
        return web.json_response(self._card.describe_clips())

    async def _clip(self, request: web.Request) -> web.Response:
        workspace = await asyncio.to_thread(self._card.open, _clip_number(request))
        workspace.start()  # The page asks for this when it has loaded.
        return web.json_response(workspace.describe_clip())

    async def _state(self, request: web.Request) -> web.StreamResponse:
        """A WebSocket that sends the state whenever it changes, and is told where the playhead is.

        When it closes, the page knows that the server has.
        """
        connection, sent, number = web.WebSocketResponse(compress=False), "", _clip_number(request)
        await asyncio.to_thread(self._card.count_viewer, number, 1)
        try:
            workspace = await asyncio.to_thread(self._card.open, number)
            workspace.start()
            await connection.prepare(request)
            with suppress(ConnectionError):
                while not connection.closed:
                    if (state := json.dumps(workspace.describe() | {"batch": self._card.describe_render()})) != sent:
                        await connection.send_str(sent := state)
                    # The message that closes the connection raises a TypeError or a ValueError.
                    with suppress(TimeoutError, TypeError, ValueError):
                        workspace.solver.look_at(int(await connection.receive_str(timeout=STATE_INTERVAL_SECONDS)))
        finally:
            await asyncio.to_thread(self._card.count_viewer, number, -1)
        return connection

    async def _segment(self, request: web.Request) -> web.Response:
        segment = await asyncio.to_thread(self._workspace(request).proxy.segments.segment, _number(request))
        return web.Response(body=segment, content_type="video/mp4")

    async def _times(self, request: web.Request) -> web.Response:
        return web.json_response(self._workspace(request).proxy.times(_number(request)))

    async def _plan(self, request: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(documents.describe_solution, self._solution(request)))

    async def _chunk(self, request: web.Request) -> web.Response:
        frames = await asyncio.to_thread(documents.describe_chunk, self._solution(request), _number(request))
        return web.json_response(frames)

    async def _still(self, request: web.Request) -> web.Response:
        asked = self._solution(request), _number(request), request.query.get("page", "")
        if "draft" in request.query:
            raise web.HTTPNotFound
        png = await asyncio.to_thread(self._workspace(request).still, *asked)
        return web.Response(body=png, content_type="image/png")

    async def _edit(self, request: web.Request) -> web.Response:
        await asyncio.to_thread(self._workspace(request).edit, await request.json())
        return web.json_response({})

    async def _render(self, request: web.Request) -> web.Response:
        asked, start = await request.json(), self._workspace(request).start_render
        return web.json_response({"exists": not await asyncio.to_thread(start, asked["output"], _overwrite(asked))})

    async def _cancel(self, request: web.Request) -> web.Response:
        self._workspace(request).cancel_render()
        return web.json_response({})

    async def _save(self, request: web.Request) -> web.Response:
        overwrite = _overwrite(await request.json())
        return web.json_response(
            {"exists": not await asyncio.to_thread(self._workspace(request).save_project, overwrite)}
        )

    async def _apply_to_all(self, request: web.Request) -> web.Response:
        settings = self._workspace(request).work.job.settings
        return web.json_response({"problems": await asyncio.to_thread(self._card.apply_to_all, settings)})

    async def _render_all(self, request: web.Request) -> web.Response:
        asked = await request.json()
        overwrite = _overwrite(asked) if "overwrite" in asked else None
        return web.json_response(
            {"exists": await asyncio.to_thread(self._card.start_render, asked["output"], overwrite)}
        )

    async def _cancel_all(self, request: web.Request) -> web.Response:
        self._card.cancel_render()
        return web.json_response({})

    def _workspace(self, request: web.Request) -> Workspace:
        return self._card.workspace(_clip_number(request))

    def _solution(self, request: web.Request) -> Solution:
        """The solution that the request names by its version, or the draft by its first frame too."""
        solver, first = self._workspace(request).solver, request.query.get("draft")
        solution, wanted = solver.draft if first else solver.solution, (request.match_info["version"], first or 0)
        if solution is None or (solution.version, solution.frames.start) != tuple(map(int, wanted)):
            raise Abandoned
        return solution


def _number(request: web.Request) -> int:
    return int(request.match_info["number"])


def _clip_number(request: web.Request) -> int:
    if not (text := request.query.get("clip", "0")).isdecimal():
        raise ValueError(text)
    return int(text)


def _overwrite(asked: Any) -> bool:
    return "overwrite" in asked and asked["overwrite"] is True
