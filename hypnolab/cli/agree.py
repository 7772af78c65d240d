"""`hypnolab agree`."""

from pathlib import Path
from typing import Any

import click

from experiments.harness.reporting import terminal
from preprocessing.options import TIMES

_LISTS = ("--scorer", "--model")


class _WithLists(click.Command):
    """After PATH, `--scorer a b` means `--scorer a --scorer b`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelled_out = []
        has_path = False
        option = ""
        awaits_value = False
        for word in args:
            if awaits_value:
                awaits_value = False
            elif word.startswith("--"):
                option, equals, _ = word.partition("=")
                awaits_value = not equals
            elif has_path and option in _LISTS and not word.startswith("-"):
                spelled_out.append(option)
            else:
                has_path = True
            spelled_out.append(word)
        return super().parse_args(ctx, spelled_out)


@click.command("agree", cls=_WithLists)
@click.argument("path", type=click.Path(path_type=Path))
@click.option(
    "--scorer",
    "scorers",
    metavar="NAME...",
    multiple=True,
    required=True,
    help="The people's columns or folders. Two or more form a consensus.",
)
@click.option(
    "--model",
    "models",
    metavar="NAME...",
    multiple=True,
    help="The columns or folders of models and devices.",
)
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Also write agreement.json, a page and the consensus.",
)
@click.option("--codes", metavar="CODING", help="What the numbers mean, such as 0=W,1=light,2=deep,3=REM.")
@click.option("--model-codes", metavar="CODING", help="The same for the models, if theirs differ.")
@click.option("--column", metavar="NAME", help="The column that holds the stages, where names are folders.")
@click.option(
    "--epoch-length",
    "epoch_length_s",
    metavar="SECONDS",
    type=click.FloatRange(min=0, min_open=True),
    help="The length of the epochs, if it is not 30 s and the files do not say.",
)
@click.option(
    "--times",
    type=click.Choice(list(TIMES), case_sensitive=False),
    help="What a column of numbers holds, if its header does not say.",
)
def command(out: Path | None, **arguments: Any) -> None:
    """Measure how well scorers, models and devices agree.

    PATH is a table or a folder of tables, in which each NAME is a column, or a folder that holds a folder of
    hypnograms for each NAME. No recordings are needed.
    """
    from hypnolab.agreeing.agreement import agree  # here, so that --help stays quick

    agreement = agree(**arguments)
    terminal.print_sections(agreement.sections())
    if out:
        agreement.save(out)
        terminal.note(f"\nThe report is {out / 'agreement.html'}")
