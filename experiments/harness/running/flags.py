"""Command-line options and error handling that every command shares."""

import dataclasses
import functools
import io
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import click

from experiments.harness.running.user_code import import_user_file
from preprocessing.errors import InputError
from preprocessing.options import TIMES, TRIMS, ReadOptions

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
HELP = {"help_option_names": ["-h", "--help"], "max_content_width": 110}

trim_option = click.option(
    "--trim",
    type=click.Choice(TRIMS, case_sensitive=False),
    help="The part of each night to keep. Default: the paper's, or the dataset's usual one.",
)


def _import_code(context: click.Context, option: click.Parameter, files: Sequence[str]) -> None:
    for file in files:
        import_user_file(file)


code_option = click.option(
    "--code",
    metavar="FILE.py",
    multiple=True,
    expose_value=False,
    callback=_import_code,
    help="Run this file first. It defines your own layers or features, which the model needs. Repeatable.",
)


def take_one(remedy: str) -> Callable[[Any, Any, Sequence[Any]], Any]:
    """A callback for a click option with `multiple=True`. Click alone keeps the last value in silence."""

    def callback(context: Any, option: Any, values: Sequence[Any]) -> Any:
        if len(values) > 1:
            raise InputError(f"{option.opts[0]} is given {len(values)} times, but takes one. {remedy}")
        return values[0] if values else None

    return callback


_CHANNEL = click.option(
    "--channel",
    metavar="NAME",
    multiple=True,
    callback=take_one("This command reads one EEG."),
    help="The EEG channel, such as C4-M1. Default: the best one.",
)
_SIGNALS = (
    click.option(
        "--eog", metavar="NAME", multiple=True, help="An EOG channel, for models that read one or two."
    ),
    click.option("--emg", metavar="NAME", help="The chin EMG channel, for models that read one."),
    click.option(
        "--unit", metavar="UNIT", help="The signal's true unit (uV, mV or V), if the file's is wrong."
    ),
)
_HYPNOGRAM = (
    click.option(
        "--column",
        metavar="NAME",
        help="The column, sheet or variable of the hypnogram that holds the stages.",
    ),
    click.option(
        "--codes", metavar="CODING", help="What the hypnogram's numbers mean: 0=W,1=N1,2=N2,3=N3,4=REM."
    ),
    click.option(
        "--epoch-length",
        "epoch_length_s",
        metavar="SECONDS",
        type=click.FloatRange(min=0, min_open=True),
        help="The length of the hypnogram's epochs, if it is not 30 s and the file does not say.",
    ),
    click.option(
        "--times",
        type=click.Choice(list(TIMES), case_sensitive=False),
        help="What the hypnogram's column of numbers holds, if its header does not say.",
    ),
    click.option("--scorer", metavar="NAME", help="Whose stages to read, if there are several scorers."),
)
READING_BUT_CHANNEL = (*_SIGNALS, *_HYPNOGRAM)


def with_options(options: Sequence[Decorator], function: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(options):
        function = option(function)
    return function


def reading_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options about reading files, and pass them on as `options: ReadOptions`."""
    return with_options((_CHANNEL, *READING_BUT_CHANNEL), _gathering(function))


def reading_options_but_channel(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same, for a command whose own --channel can be repeated."""
    return with_options(READING_BUT_CHANNEL, _gathering(function))


def hypnogram_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same, for a command that reads hypnograms and no signals."""
    return with_options(_HYPNOGRAM, _gathering(function))


def _gathering(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def gathered(**arguments: Any) -> Any:
        names = [field.name for field in dataclasses.fields(ReadOptions) if field.name in arguments]
        options = ReadOptions(**{name: arguments.pop(name) for name in names})
        return function(options=options, **arguments)

    return gathered


def run_command(command: click.Command, arguments: Sequence[str] | None = None) -> NoReturn:
    """A user's mistake exits with 2 and one message."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="replace")  # a terminal that knows only ASCII lacks even the dash
    try:
        sys.exit(command.main(arguments, standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        _leave("Interrupted. What was finished is kept, and the same command goes on from there.", 130)
    except InputError as error:
        _leave(f"Error: {error}", 2)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        _leave(f"Error: {cause}.", 2)


def _leave(message: str, status: int) -> NoReturn:
    from experiments.harness.reporting.terminal import note  # slow to import, and seldom needed

    note(message)
    sys.exit(status)
