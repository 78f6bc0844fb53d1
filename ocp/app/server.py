"""The page's web server. It answers this computer only, and only the page that it served itself."""

from __future__ import annotations

import logging
import socket
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flask
import waitress
from werkzeug.exceptions import HTTPException

from ocp.app.project import HIDDEN_FOLDER, PREVIEW_FILE, RESULTS_FOLDER
from ocp.app.uploads import MAX_UPLOAD_BYTES
from ocp.app.workspace import ConflictError, Workspace
from ocp.errors import InputError, OcpError, check_number
from ocp.files.io.writing import check_output
from ocp.report.parts.page import asset

_LOOPBACK = "127.0.0.1"
_MAX_JSON_BYTES = 5_000_000
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# A report has its own policy, and gets none of the page's rights.
_REPORT_POLICY = "sandbox allow-scripts allow-modals; frame-ancestors 'none'"


def serve(folder: Path, port: int, announce: Callable[[str], None]) -> None:
    """Run until interrupted. `announce` is called with the page's address once it can be opened."""
    check_output(folder, names=[f"{HIDDEN_FOLDER}/map.json"])
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise InputError(f"--port {port}: cannot be used: {error.strerror}. Leave it out to take a free one") from None
    folder, port = folder.resolve(), listener.getsockname()[1]
    (folder / HIDDEN_FOLDER).mkdir(parents=True, exist_ok=True)
    # Large uploads wait in temporary files.
    tempfile.tempdir = str(folder / HIDDEN_FOLDER)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    workspace = Workspace(folder)
    try:
        server = waitress.create_server(
            create_app(workspace, port), sockets=[listener], max_request_body_size=MAX_UPLOAD_BYTES, ident=None
        )
        announce(f"http://{_LOOPBACK}:{port}/")
        server.run()
    finally:
        workspace.cancel()


def create_app(workspace: Workspace, port: int) -> flask.Flask:
    app = flask.Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = _MAX_JSON_BYTES
    _add_guards(app, port)
    _add_files(app, workspace)
    _add_actions(app, workspace)
    return app


def _add_guards(app: flask.Flask, port: int) -> None:
    hosts = {name + end for name in (_LOOPBACK, "localhost") for end in (f":{port}", *[""] * (port == 80))}

    @app.before_request
    def refuse_strangers() -> None:
        """Any site that is open in the browser can send requests here, also under a name of its own."""
        headers, host = flask.request.headers, flask.request.headers.get("Host", "").lower()
        if host not in hosts:
            flask.abort(403, f"this page answers only at http://{_LOOPBACK}:{port}/")
        is_link = flask.request.path == "/" and headers.get("Sec-Fetch-Dest") == "document"
        is_own = is_link or headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        if not is_own or headers.get("Origin", f"http://{host}") != f"http://{host}":
            flask.abort(403, "requests from other sites are refused")
        # No other site can set a header without asking first, and it is never told yes.
        if flask.request.method not in ("GET", "HEAD") and "X-Ocp-Page" not in headers:
            flask.abort(403, "changes are taken only from the page itself")

    @app.after_request
    def restrict(response: flask.Response) -> flask.Response:
        response.headers.setdefault("Content-Security-Policy", _POLICY)
        response.headers.update(
            {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store", "Referrer-Policy": "same-origin"}
        )
        return response

    @app.errorhandler(OcpError)
    def explain(error: OcpError) -> tuple[dict[str, str], int]:
        return {"error": str(error)}, 409 if isinstance(error, ConflictError) else 400

    @app.errorhandler(HTTPException)
    def explain_refusal(error: HTTPException) -> tuple[dict[str, str | None], int]:
        return {"error": error.description}, error.code or 500


def _add_files(app: flask.Flask, workspace: Workspace) -> None:
    results = workspace.folder / RESULTS_FOLDER

    @app.get("/")
    def page() -> flask.Response:
        return app.send_static_file("index.html")

    @app.get("/report/<any('page.css', 'map.css', 'map.js'):name>")
    def of_the_report(name: str) -> flask.Response:
        return flask.Response(asset(name), mimetype="text/css" if name.endswith(".css") else "text/javascript")

    @app.get("/api/map")
    def preview() -> flask.Response:
        return flask.send_from_directory(workspace.folder, PREVIEW_FILE)

    @app.get("/results/<int:number>/<any('report.html', 'orders.xlsx'):name>")
    def of_a_result(number: int, name: str) -> flask.Response:
        response = flask.send_from_directory(results / str(number), name, as_attachment=name != "report.html")
        if name == "report.html":
            response.headers["Content-Security-Policy"] = _REPORT_POLICY
        return response

    @app.get("/results/<int:number>.zip")
    def whole_result(number: int) -> flask.Response:
        if not (folder := results / str(number)).is_dir():
            flask.abort(404, f"there is no result {number} in {results}")
        packed = tempfile.TemporaryFile(dir=workspace.folder / HIDDEN_FOLDER)  # noqa: SIM115 (the response closes it)
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(folder.rglob("*")):
                if path.is_file() and not path.is_symlink():
                    archive.write(path, f"result-{number}/{path.relative_to(folder).as_posix()}")
        packed.seek(0)
        return flask.send_file(packed, as_attachment=True, download_name=f"result-{number}.zip")


def _add_actions(app: flask.Flask, workspace: Workspace) -> None:
    """Each answers with the state after it."""

    @app.get("/api/state")
    def state() -> dict[str, Any]:
        return workspace.state()

    @app.post("/api/<any(open_town, undo, propose, solve, cancel):action>")
    def act(action: str) -> dict[str, Any]:
        getattr(workspace, action)()
        return workspace.state()

    @app.post("/api/inputs")
    def edit() -> dict[str, Any]:
        if not isinstance(body := flask.request.get_json(), dict):
            raise InputError("expected the version and the inputs")
        workspace.edit(body.get("version"), body.get("inputs"))
        return workspace.state()

    @app.post("/api/files/<role>")
    def upload(role: str) -> dict[str, Any]:
        flask.request.max_content_length = MAX_UPLOAD_BYTES
        workspace.upload(role, [(file.filename or "", file.stream) for file in flask.request.files.getlist("files")])
        return workspace.state()

    @app.get("/api/road")
    def road() -> dict[str, Any]:
        values = {key: flask.request.args.get(key, type=float) for key in ("lon", "lat", "reach_m")}
        for (key, value), most in zip(values.items(), (180, 90, 1e7), strict=True):
            check_number(key, value, at_least=-most, at_most=most)
        return {"road": workspace.road_at(*(value or 0.0 for value in values.values()))}
