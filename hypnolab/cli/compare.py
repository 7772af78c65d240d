"""`hypnolab compare`."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from experiments.harness.reporting import terminal
from preprocessing.errors import InputError


@click.command("compare")
@click.argument("runs", metavar="RUN_OR_PARENT...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--reference",
    metavar="NAME",
    help="Test each method against this row, given by its name or its run folder. Default: the best.",
)
@click.option("--label", "labels", metavar="RUN=TEXT", multiple=True, help="Name a run's row. Repeatable.")
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Also write the plot, and the tables as HTML, CSV, Markdown and LaTeX.",
)
def command(runs: tuple[Path, ...], reference: str | None, labels: tuple[str, ...], out: Path | None) -> None:
    """Put runs and published figures in one table and one plot."""
    show_comparison(runs, out, reference=reference, labels=_split_labels(labels))


def show_comparison(
    runs: Iterable[Any],
    out: Path | None,
    *,
    reference: str | None = None,
    labels: Mapping[str | Path, str] | None = None,
) -> None:
    """Print the tables of these runs, and save them if there is an `out`."""
    from hypnolab.comparing.comparison import compare  # here, so that --help stays quick

    comparison = compare(runs, reference=reference, labels=labels)
    terminal.print_sections(comparison.sections())
    if out:
        comparison.save(out)
        terminal.note(f"\nThe plot and the tables are in {Path(out) / 'comparison.html'}")


def _split_labels(assignments: Sequence[str]) -> dict[str | Path, str]:
    labels: dict[str | Path, str] = {}
    for assignment in assignments:
        run, text = _split_label(assignment)
        if labels.setdefault(run, text) != text:
            raise InputError(f'--label gives {run} two names: "{labels[run]}" and "{text}". Keep one.')
    return labels


def _split_label(assignment: str) -> tuple[str, str]:
    """Both sides may hold "=". The run ends where a folder does, or at the first "=" outside brackets."""
    signs = [place for place, character in enumerate(assignment) if character == "=" and place]
    folders = [place for place in signs if Path(assignment[:place]).is_dir()]
    outside = [place for place in signs if assignment.count("(", 0, place) == assignment.count(")", 0, place)]
    places = folders[::-1] + outside
    if not places:
        raise InputError(f'--label takes RUN=TEXT, not "{assignment}".')
    return assignment[: places[0]], assignment[places[0] + 1 :]
