"""`hypnolab review`."""

import logging
import threading
import webbrowser
from pathlib import Path

import click

from experiments.harness import HELP
from preprocessing.errors import InputError


@click.command("review", context_settings=HELP)
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--recording",
    metavar="FILE|FOLDER",
    type=click.Path(path_type=Path),
    help="Where the recordings are, if they have moved. It is remembered.",
)
@click.option("--port", metavar="N", type=click.IntRange(0, 65535), default=0, help="Default: any free one.")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def command(folder: Path, recording: Path | None, port: int, no_browser: bool) -> None:
    """Check and correct staged nights in the browser.

    DIR is what hypnolab stage wrote, for a night or a study. Every change is saved at once, beside the
    model's own stages. Stop with Ctrl-C; the same command goes on from there.
    """
    from experiments.harness.reporting import terminal
    from hypnolab.reviewing.desk import Desk, MissingRecordingError
    from hypnolab.reviewing.server import Server

    desk = Desk(folder)
    if recording is not None:
        refusals = desk.name_recordings(recording, range(len(desk.folders)))
        if len(refusals) == len(desk.folders):
            raise InputError(refusals[0])
        for refusal in refusals.values():
            terminal.warn(refusal)
    if len(desk.folders) == 1:
        try:
            desk.open(0)
        except MissingRecordingError as error:
            terminal.warn(f"{error} Name it on the page, or with --recording.")

    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a held key is no fault
    server = Server(desk, port)
    click.echo(server.address)
    terminal.note("Open this address in a browser on this computer, and keep it to yourself. Ctrl-C stops.")
    if not no_browser:
        threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
    server.run()
