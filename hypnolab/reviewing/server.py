"""The web server of `hypnolab review`. It shows patients' signals, so it trusts no other host or page."""

import secrets
from pathlib import Path
from typing import Any

import flask
import waitress

from hypnolab.reviewing.desk import Desk, MissingRecordingError, OpenNight
from hypnolab.staging.corrections import Review
from preprocessing.errors import InputError
from preprocessing.stages import HYPNOGRAM_ORDER, STAGE_COLOURS, STAGES

LOOPBACK = "127.0.0.1"
MOST_REQUEST_BYTES = 1_000_000

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}  # Windows may guess others
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}

routes = flask.Blueprint("review", __name__)


class Server:
    """Listens from the moment that it is made. Port 0 takes any free one."""

    def __init__(self, desk: Desk, port: int) -> None:
        secret = secrets.token_urlsafe(24)
        app = create_app(desk, secret)
        try:
            self._server = waitress.create_server(
                app, host=LOOPBACK, port=port, max_request_body_size=MOST_REQUEST_BYTES, threads=6
            )
        except OSError as error:
            raise InputError(
                f"Port {port} cannot be used: {error.strerror}. Choose another --port, or leave it out."
            ) from error
        self.address = f"http://{LOOPBACK}:{self._server.effective_port}/{secret}/"

    def run(self) -> None:
        """Serve until Ctrl-C."""
        self._server.run()


def create_app(desk: Desk, secret: str) -> flask.Flask:
    app = flask.Flask(__name__, static_folder=None)
    app.config.update(DESK=desk, SECRET=secret)
    app.before_request(_refuse_strangers)
    app.after_request(_add_headers)
    app.register_error_handler(InputError, _explain)
    app.register_error_handler(OSError, _explain_disk)
    app.register_blueprint(routes, url_prefix=f"/{secret}")
    return app


@routes.get("/", defaults={"name": "index.html"})
@routes.get("/static/<name>")
def send_static(name: str) -> flask.Response:
    return flask.send_from_directory(_STATIC, name, mimetype=_TYPES.get(Path(name).suffix))


@routes.get("/study")
def send_study() -> dict[str, Any]:
    look = {"stages": STAGES, "colours": STAGE_COLOURS, "levels": HYPNOGRAM_ORDER[::-1]}
    return _desk().describe() | {"look": look}


@routes.get("/nights/<int:place>")
def send_night(place: int) -> dict[str, Any]:
    night = _open(place)
    return {"night": night.describe(), "review": _describe_review(night.read())}


@routes.get("/nights/<int:place>/spectrogram.png")
def send_spectrogram(place: int) -> flask.Response:
    return flask.Response(_open(place).spectrogram, mimetype="image/png")


@routes.get("/nights/<int:place>/signals/<int:epoch>")
def send_signals(place: int, epoch: int) -> dict[str, Any]:
    query = flask.request.args
    signals = query.getlist("signal", type=int)
    return {"signals": _open(place).read_signals(epoch, signals, query.get("mains", type=int))}


@routes.get("/nights/<int:place>/review")
def send_review(place: int) -> dict[str, Any]:
    """The page asks every few seconds, to learn of other tabs' edits and that the server is there."""
    review = _open(place).read()
    if review.revision == flask.request.args.get("known", type=int):
        return {"review": None}
    return {"review": _describe_review(review)}


@routes.post("/nights/<int:place>/edits")
def add_edits(place: int) -> dict[str, Any]:
    edits = _read_body("edits", list)

    def add_all(review: Review) -> Review:
        for edit in edits:
            review = review.add(edit)
        return review

    review = _open(place).change(add_all)
    _desk().update_study()
    return {"review": _describe_review(review)}


@routes.post("/nights/<int:place>/undo")
def undo_edit(place: int) -> dict[str, Any]:
    known = _read_body("revision", int)

    def undo(review: Review) -> Review:
        if review.revision != known:
            raise InputError("Another tab has changed this night, so nothing was undone. Look again first.")
        if not review.edits:
            raise InputError("There is nothing to undo.")
        return review.with_edits(review.edits[:-1])

    review = _open(place).change(undo)
    _desk().update_study()
    return {"review": _describe_review(review)}


@routes.post("/nights/<int:place>/recording")
def name_recording(place: int) -> dict[str, Any]:
    """Only a file that holds the night's own EEG is accepted, so this opens no other file to the page."""
    _check_place(place)
    given = Path(_read_body("path", str).strip().strip("\"'").replace("\0", "")).expanduser()
    refusals = _desk().name_recordings(given, [place])
    if refusals:
        raise InputError(refusals[place])
    return {}


def _describe_review(review: Review) -> dict[str, Any]:
    return {
        "revision": review.revision,
        "stages": review.stages.tolist(),
        "seen": review.seen.astype(int).tolist(),
        "periods": [[period.start, period.stop] for period in review.periods],
        "statistics": review.statistics,
        "counts": review.count_epochs(),
        "last_edit": review.edits[-1] if review.edits else None,
    }


def _desk() -> Desk:
    return flask.current_app.config["DESK"]


def _check_place(place: int) -> None:
    if place >= len(_desk().folders):
        flask.abort(404)


def _open(place: int) -> OpenNight:
    _check_place(place)
    return _desk().open(place)


def _read_body(key: str, kind: type) -> Any:
    try:
        body = flask.request.get_json()
    except RecursionError:
        body = None
    if not isinstance(body, dict) or not isinstance(body.get(key), kind):
        raise InputError(f"The request lacks {key}.")
    return body[key]


def _refuse_strangers() -> flask.Response | None:
    """The Host header stops a hostile name that leads to this machine, and Origin stops other pages."""
    request = flask.request
    port = request.environ["SERVER_PORT"]
    host = request.headers.get("Host", "")
    is_own_host = host in (f"{LOOPBACK}:{port}", f"localhost:{port}")
    is_own_page = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
    given = request.path.lstrip("/").partition("/")[0]
    knows_secret = secrets.compare_digest(given.encode(), flask.current_app.config["SECRET"].encode())
    if is_own_host and is_own_page and knows_secret:
        return None
    return flask.Response(
        "Open the whole address that hypnolab review printed.\n", 403, mimetype="text/plain"
    )


def _add_headers(response: flask.Response) -> flask.Response:
    response.headers.update(_HEADERS)
    return response


def _explain(error: InputError) -> tuple[dict[str, Any], int]:
    return {"error": str(error), "lacks_recording": isinstance(error, MissingRecordingError)}, 409


def _explain_disk(error: OSError) -> tuple[dict[str, Any], int]:
    return {"error": f"{error.filename or 'The disk'}: {error.strerror or error}."}, 500
