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

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ..errors import L1StabError
from . import documents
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
def serving(workspace: Workspace) -> Iterator[str]:
    """Serve the workspace from another thread until the block ends. Gives the page's address, which holds the key."""
    key = secrets.token_urlsafe(KEY_BYTES)
    with socket.create_server((HOST, 0)) as listener:
        host = f"{HOST}:{listener.getsockname()[1]}"
        application = web.Application(middlewares=[_guard(host, key), _explain_errors])
        application.add_routes(_Routes(workspace).under(f"/{key}/"))
        application.on_response_prepare.append(_add_headers)
        stop = threading.Event()
        thread = threading.Thread(target=asyncio.run, args=[_serve(application, listener, stop)], name="l1stab-server")
        thread.start()
        try:
            yield f"http://{host}/{key}/"
        finally:
            workspace.abandon_still()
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
    """The handlers. Any that may take long hands its work to another thread."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        # The page's files are read now, so that no request ever names a path to open.
        files = (resources.files(__package__) / "page").iterdir()
        self._files = {file.name: file.read_bytes() for file in files if PurePath(file.name).suffix in _TYPES}

    def under(self, root: str) -> list[web.RouteDef]:
        return [
            web.get(root, self._file),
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
            web.get(root + "{name}", self._file),
        ]

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        return web.Response(body=self._files[name], content_type=_TYPES[PurePath(name).suffix], charset="utf-8")

    async def _clip(self, request: web.Request) -> web.Response:
        self._workspace.start()  # The page asks for this when it has loaded.
        return web.json_response(self._workspace.describe_clip())

    async def _state(self, request: web.Request) -> web.StreamResponse:
        """A WebSocket that sends the state whenever it changes. When it closes, the page knows that the server has."""
        connection, sent = web.WebSocketResponse(compress=False), ""
        await connection.prepare(request)
        with suppress(ConnectionError):
            while not connection.closed:
                if (state := json.dumps(self._workspace.describe())) != sent:
                    await connection.send_str(sent := state)
                with suppress(TimeoutError):
                    await connection.receive(STATE_INTERVAL_SECONDS)
        return connection

    async def _segment(self, request: web.Request) -> web.Response:
        segment = await asyncio.to_thread(self._workspace.proxy.segments.segment, _number(request))
        return web.Response(body=segment, content_type="video/mp4")

    async def _times(self, request: web.Request) -> web.Response:
        return web.json_response(self._workspace.proxy.times(_number(request)))

    async def _plan(self, request: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(documents.describe_solution, self._solution(request)))

    async def _chunk(self, request: web.Request) -> web.Response:
        frames = await asyncio.to_thread(documents.describe_chunk, self._solution(request), _number(request))
        return web.json_response(frames)

    async def _still(self, request: web.Request) -> web.Response:
        png = await asyncio.to_thread(self._workspace.still, self._solution(request), _number(request))
        return web.Response(body=png, content_type="image/png")

    async def _edit(self, request: web.Request) -> web.Response:
        await asyncio.to_thread(self._workspace.edit, await request.json())
        return web.json_response({})

    async def _render(self, request: web.Request) -> web.Response:
        asked = await request.json()
        overwrite = "overwrite" in asked and asked["overwrite"] is True
        has_started = await asyncio.to_thread(self._workspace.start_render, asked["output"], overwrite)
        return web.json_response({"exists": not has_started})

    async def _cancel(self, request: web.Request) -> web.Response:
        self._workspace.cancel_render()
        return web.json_response({})

    def _solution(self, request: web.Request) -> Solution:
        """The solution that the request names. Only the last is kept."""
        solution = self._workspace.solver.solution
        if solution is None or solution.version != int(request.match_info["version"]):
            raise Abandoned
        return solution


def _number(request: web.Request) -> int:
    return int(request.match_info["number"])
