"""Results to standard output; progress and warnings to standard error. Users' text is never markup."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import rich.box
import rich.progress
import rich.table
import rich.text
from rich.console import Console

from experiments.harness.reporting.page import Section, Table

Item = TypeVar("Item")
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_PLAIN: dict[str, Any] = {"markup": False, "highlight": False, "emoji": False, "force_jupyter": False}
if "ipykernel" in sys.modules:  # it asks for colour, but cannot redraw a progress bar
    _PLAIN["force_terminal"] = False
out = Console(**_PLAIN)
err = Console(**_PLAIN, stderr=True)


def printable(text: str) -> str:
    """Without the characters that a terminal would obey, or cannot encode."""
    return _CONTROL_CHARACTERS.sub("?", text)


def note(text: str) -> None:
    err.print(printable(text), soft_wrap=True)


def warn(text: str) -> None:
    err.print(f"Warning: {printable(text)}", style="yellow", soft_wrap=True)


def print_table(table: Table) -> None:
    if table.caption:
        out.print(printable(table.caption), soft_wrap=True)
    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for place, column in enumerate(table.columns):
        justify: rich.console.JustifyMethod = "left" if place < table.text_columns else "right"
        shown.add_column(printable(column), justify=justify, overflow="fold")
    for place, row in enumerate(table.rows):
        styles = ["bold" if (place, column) in table.best else "" for column in range(len(row))]
        shown.add_row(*map(rich.text.Text, map(printable, row), styles))
    console = out
    if not out.is_terminal:  # a file or a pipe has no width to fit
        console = Console(**_PLAIN, width=240)
    console.print(shown)
    for line in table.notes:
        out.print(printable(line), soft_wrap=True)


def print_sections(sections: Iterable[Section]) -> None:
    """Everything but the pictures."""
    for section in sections:
        if not section.items:
            continue
        out.print(f"\n{printable(section.title)}", style="bold", soft_wrap=True)
        for item in section.items:
            if isinstance(item, Table):
                print_table(item)
            elif isinstance(item, str):
                out.print(printable(item), soft_wrap=True)
            elif isinstance(item, list):
                out.print("\n".join(f"- {printable(line)}" for line in item), soft_wrap=True)


def progress_bars() -> rich.progress.Progress:
    """Bars with the time left, which vanish when done and are not drawn into a file."""
    return rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.MofNCompleteColumn(),
        rich.progress.TimeRemainingColumn(),
        console=err,
        transient=True,
        disable=not err.is_terminal,
        speed_estimate_period=24 * 3600,
        redirect_stdout=False,
    )


def track(items: Sequence[Item], description: str) -> Iterator[Item]:
    with progress_bars() as bars:
        yield from bars.track(items, description=description)
