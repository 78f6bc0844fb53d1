"""The `ocp app` command."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ocp.cli import terminal
from ocp.errors import InputError, check_count


def serve_page(
    folder: Annotated[
        Path, typer.Argument(metavar="[FOLDER]", help="Where your work is kept. A case with streets in it is opened.")
    ] = Path("evacuation-work"),
    port: Annotated[
        int, typer.Option("--port", metavar="N", help="The port on this computer. 0 takes a free one.")
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
) -> None:
    """Go from a map to orders on a page in your browser. It runs on this computer, and needs no network."""
    check_count("--port", port, at_least=0, at_most=65_535)
    if missing := [name for name in ("flask", "waitress", "osmium", "pyproj") if find_spec(name) is None]:
        raise InputError(f'the page needs {" and ".join(missing)}: pip install "bathtub-ocp[app]"')
    import threading
    import webbrowser

    from ocp.app.server import serve

    def announce(address: str) -> None:
        terminal.say(f"The page is at {address}")
        terminal.say(f"Your work is saved in {folder} as you go. Stop with Ctrl-C.")
        if not no_browser:
            # A browser that runs in the terminal would hold up the server.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    serve(folder, port, announce)
