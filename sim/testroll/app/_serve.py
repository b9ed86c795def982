"""Puts the page together, and serves it."""

import ipaddress
import socket
from contextlib import suppress
from importlib.resources import files

import uvicorn
from shiny import App, Inputs, Outputs, Session, ui
from shiny.ui import tags
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from testroll._errors import InputError
from testroll._terminal import Terminal
from testroll.app._decide_tab import decide_server, decide_view
from testroll.app._history import MOST_BYTES
from testroll.app._plan_tab import plan_server, plan_view
from testroll.planning._public import plan

# Shiny needs inline scripts, and evaluates the conditions of panels.
_POLICY = b"default-src 'self' 'unsafe-inline' 'unsafe-eval' data:"
_MOST_MESSAGE_BYTES = 1_000_000


def serve(host: str, port: int) -> None:
    terminal = Terminal()
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        if not ipaddress.ip_address(address).is_loopback:
            terminal.say(
                f"warning: the page has no login. Anyone who can reach {address} on port {port} "
                "can use it, and uploads travel unencrypted.",
                "yellow",
            )
        plan(10_000, rate=0.1, lift=0.1)  # so that the first visitor waits for no import
        config = uvicorn.Config(
            _guarded(App(_page(), _server)),
            log_level="warning",
            ws_max_size=_MOST_MESSAGE_BYTES,
            timeout_graceful_shutdown=2,
        )
        shown = f"[{address}]" if ":" in address else address
        terminal.say(f"Open http://{shown}:{port} in your browser. Ctrl-C stops it.")
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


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
    style = files("testroll.app").joinpath("page.css").read_text(encoding="utf-8")
    return ui.page_fluid(
        ui.head_content(tags.link(rel="icon", href="data:,"), tags.style(ui.HTML(style))),
        tags.header(tags.h1("testroll"), tags.p("Test a few, then roll out the winner.")),
        tags.main(
            ui.navset_underline(
                ui.nav_panel("Plan", plan_view()), ui.nav_panel("Decide", decide_view())
            )
        ),
        ui.busy_indicators.use(spinners=False, pulse=False, fade=False),
        title="testroll: plan and decide a test",
        lang="en",
    )


def _server(inputs: Inputs, outputs: Outputs, session: Session) -> None:
    plan_server(inputs, session)
    decide_server(inputs, session)


def _guarded(app: ASGIApp) -> ASGIApp:
    """Tells the browser to load nothing from elsewhere, and cuts uploads short.

    Shiny would store one of any size. Keeping one byte too many lets the page refuse it in words.
    """

    async def limited(scope: Scope, receive: Receive, send: Send) -> None:
        room = MOST_BYTES + 1

        async def receive_some() -> Message:
            nonlocal room
            message = await receive()
            if message["type"] == "http.request":
                message["body"] = message.get("body", b"")[:room]
                room -= len(message["body"])
            return message

        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], (b"content-security-policy", _POLICY)]
            await send(message)

        await app(scope, receive_some, send_with_policy)

    return limited
