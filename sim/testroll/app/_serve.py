"""Puts the page together, and serves it to its own visitors only."""

import ipaddress
import signal
import socket
from contextlib import suppress
from urllib.parse import urlsplit

import uvicorn
from shiny import App, Inputs, Outputs, Session, ui
from shiny.ui import tags
from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from testroll._errors import InputError
from testroll._terminal import Terminal
from testroll.app._decide_tab import decide_server, decide_tab
from testroll.app._display import asset
from testroll.app._history import MOST_BYTES
from testroll.app._plan_tab import plan_server, plan_tab
from testroll.planning._public import plan

# Nothing loads from elsewhere. Shiny needs inline scripts, and evaluates the conditions of panels.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data:; frame-ancestors 'self'"
_MOST_MESSAGE_BYTES = MOST_BYTES * 3 // 2  # an upload travels in base64, a third longer


def serve(host: str, port: int) -> None:
    terminal = Terminal()
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        shown = f"[{address}]" if ":" in address else address
        is_local = _is_loopback(shown)
        if not is_local:
            terminal.say(
                f"warning: the page has no login. Anyone who can reach {address} on port {port} "
                "can use it, and uploads travel unencrypted.",
                "yellow",
            )
        plan(10_000, rate=0.1, lift=0.1)  # so that the first visitor waits for no import
        config = uvicorn.Config(
            _guarded(App(_page(), _server), is_local=is_local),
            headers=[("content-security-policy", _POLICY)],
            log_level="warning",
            ws_max_size=_MOST_MESSAGE_BYTES,
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(config)
        # When the terminal closes, end every session in order, so that each removes its files.
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            signal.signal(signal.SIGHUP, lambda *_: setattr(server, "should_exit", True))
        terminal.say(f"Open http://{shown}:{port} in your browser. Ctrl-C stops it.")
        with suppress(KeyboardInterrupt):
            server.run([listener])


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(
            f"cannot listen on {host}, port {port}: {reason}. Give another --port or --host."
        ) from None


def _page() -> ui.Tag:
    return ui.page_fluid(
        ui.head_content(tags.link(rel="icon", href="data:,"), tags.style(asset("page.css"))),
        tags.header(tags.h1("testroll"), tags.p("Test a few, then roll out the winner.")),
        tags.main(
            ui.navset_underline(
                ui.nav_panel("Plan", plan_tab()), ui.nav_panel("Decide", decide_tab())
            )
        ),
        tags.script(asset("page.js")),
        ui.busy_indicators.use(spinners=False, pulse=False, fade=False),
        title="testroll: plan and decide a test",
        lang="en",
    )


def _server(inputs: Inputs, outputs: Outputs, session: Session) -> None:
    decide_server(inputs, session, plan_server(inputs, session))


def _guarded(app: ASGIApp, *, is_local: bool) -> ASGIApp:
    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        respond = app
        if scope["type"] != "lifespan" and (reason := _refusal(scope, is_local=is_local)):
            is_socket = scope["type"] == "websocket"
            respond = WebSocketClose() if is_socket else PlainTextResponse(reason, 403)
        await respond(scope, receive, send)

    return guarded


def _refusal(scope: Scope, *, is_local: bool) -> str | None:
    """Why a request is refused, if it is.

    Any site that is open in the same browser can send to 127.0.0.1. `Origin` gives it away, unless
    it has pointed its own name at 127.0.0.1, and then `Host` does.
    """
    headers = Headers(scope=scope)
    host = headers.get("host", "").lower()
    if is_local and not _is_loopback(host):
        return "This page answers only to 127.0.0.1 and localhost. A proxy must send one as Host."
    if headers.get("origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}"):
        return "This page takes no requests from other sites: Origin must match Host."
    if scope.get("method", "GET") not in ("GET", "HEAD"):  # Shiny would store a POST of any size
        return "This page takes uploads only through its own form."
    return None


def _is_loopback(host: str) -> bool:
    """`host` is as in a URL, with or without its port."""
    with suppress(ValueError):
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    return False
