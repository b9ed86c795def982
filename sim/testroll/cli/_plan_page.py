"""The `app` command."""

from importlib.util import find_spec
from typing import Annotated

from typer import Option

from testroll._errors import InputError


def page(
    port: Annotated[int, Option(metavar="P", min=0, max=65_535, help="0 takes a free one.")] = 8000,
    host: Annotated[str, Option(metavar="H", help="The address to listen on.")] = "127.0.0.1",
) -> None:
    """Plan and decide on a page in your browser."""
    if find_spec("shiny") is None:
        raise InputError("the page needs Shiny. Run: pip install shiny openpyxl (the extra [app]).")
    from testroll.app._serve import serve

    serve(host, port)
