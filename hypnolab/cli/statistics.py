"""`hypnolab statistics`."""

from pathlib import Path

import click

from experiments.harness import HELP, hypnogram_options
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions

_COLUMNS = {
    "total_sleep_time_min": "Sleep",
    "sleep_efficiency_percent": "Efficiency %",
    "sleep_latency_min": "Latency",
    "rem_latency_min": "REM latency",
    "wake_after_sleep_onset_min": "WASO",
}
_MOST_PRINTED_NIGHTS = 40


@click.command("statistics", context_settings=HELP)
@click.argument("paths", metavar="HYPNOGRAM...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--out",
    metavar="DIR",
    required=True,
    type=click.Path(path_type=Path, file_okay=False),
    help="Where study.csv and report.html go.",
)
@click.option(
    "--lights-off", metavar="HH:MM", help="For every night that a manifest gives no time of its own."
)
@click.option("--lights-on", metavar="HH:MM", help="Likewise.")
@hypnogram_options
def command(
    paths: tuple[Path, ...], out: Path, lights_off: str | None, lights_on: str | None, options: ReadOptions
) -> None:
    """Give the sleep statistics of hypnograms, whoever scored them.

    Give files, folders or manifests. No recording is needed. A bad file does not stop the others; the last
    lines name it, and the exit status is 2.
    """
    from experiments.harness.reporting import Table, terminal
    from hypnolab.staging.report import spell_number
    from hypnolab.summarising.study import save_summary, summarise

    summary = summarise(paths, out, options, lights_off=lights_off, lights_on=lights_on)
    if summary.rows:
        save_summary(summary, out)
        for note, nights in list(summary.notes.items())[:_MOST_PRINTED_NIGHTS]:
            terminal.note(f"{nights} nights: {note}" if nights > 1 else note)
        for warning, names in summary.list_warnings().items():
            terminal.warn(
                f"{len(names)} nights: {warning}" if len(names) > 3 else f"{', '.join(names)}: {warning}"
            )
        lines = [
            [row.cells["recording"], *(spell_number(row.cells[key]) for key in _COLUMNS)]
            for row in summary.rows
        ]
        if len(lines) <= _MOST_PRINTED_NIGHTS:
            terminal.print_table(Table(["Night", *_COLUMNS.values()], lines, "Times are in minutes."))
        click.echo(
            terminal.printable(f"The table is {out / 'study.csv'}, and the page is {out / 'report.html'}.")
        )
    if len(summary.problems) == 1:
        raise InputError(summary.problems[0])
    if summary.problems:
        raise InputError("\n- ".join([f"{len(summary.problems)} hypnograms have no row:", *summary.problems]))
