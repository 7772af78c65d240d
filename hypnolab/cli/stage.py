"""`hypnolab stage`: stages, statistics and a report for each recording.

What stages is imported inside the functions, so that --help does not wait for it.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from experiments.harness import HELP, code_option, reading_options_but_channel, take_one
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions

if TYPE_CHECKING:
    from hypnolab.staging.batch import Job, Outcome
    from hypnolab.staging.request import Request

_COLUMNS = {
    "total_sleep_time_min": "Sleep",
    "sleep_efficiency_percent": "Efficiency %",
    "sleep_latency_min": "Latency",
    "wake_after_sleep_onset_min": "WASO",
}
_PATH = click.Path(path_type=Path, readable=False)


@click.command("stage", context_settings=HELP)
@click.argument("paths", metavar="RECORDING...", nargs=-1, required=True, type=_PATH)
@click.option(
    "--out",
    metavar="DIR",
    required=True,
    type=click.Path(path_type=Path, file_okay=False),
    help="Each recording's results go to DIR/<its stem>/.",
)
@click.option(
    "--model",
    "models",
    metavar="DIR|NAME",
    multiple=True,
    help="A model folder, bundled (the default), one version such as bundled-3, or yasa. "
    "Repeat it to average.",
)
@click.option(
    "--channel",
    "channels",
    metavar="NAME|all",
    multiple=True,
    help="An EEG channel, such as C4-M1. Repeat it, or give all, to average the sound ones. Default: "
    "the best.",
)
@click.option(
    "--hypnogram",
    metavar="FILE",
    type=_PATH,
    multiple=True,
    callback=take_one("To compare several scorers, stage the night and use hypnolab agree."),
    help="A scoring of the night, to measure agreement.",
)
@click.option(
    "--lights-off",
    metavar="HH:MM",
    multiple=True,
    callback=take_one("A manifest can give each night its own."),
    help="Where the statistics start, in place of the files' own marks.",
)
@click.option(
    "--lights-on",
    metavar="HH:MM",
    multiple=True,
    callback=take_one("A manifest can give each night its own."),
    help="Where the statistics end, in place of the files' own marks.",
)
@code_option
@reading_options_but_channel
def command(
    paths: tuple[Path, ...],
    out: Path,
    models: tuple[str, ...],
    channels: tuple[str, ...],
    hypnogram: Path | None,
    lights_off: str | None,
    lights_on: str | None,
    options: ReadOptions,
) -> None:
    """Stage recordings, folders of them or a manifest: EDF, BDF, and with the mne extra whatever MNE reads.

    Writes stages.csv, stages.edf, statistics.json and report.html for each recording. Several recordings
    also give study.csv and a page of the study. Nights that are finished already are skipped. A bad file does
    not stop the others; the last lines name it, and the exit status is 2.
    """
    from experiments.harness.reporting import terminal
    from hypnolab.staging.batch import plan_batch, stage_job
    from hypnolab.staging.pipeline import refuse_idle_channels
    from hypnolab.staging.request import make_request
    from hypnolab.staging.study import is_study, update_study

    batch = plan_batch(paths, out)
    if hypnogram is not None and len(batch.jobs) > 1:
        raise InputError(
            f"--hypnogram scores one night, but there are {len(batch.jobs)}. Stage each by itself, "
            "or score them all with hypnolab evaluate."
        )
    request = make_request(
        models or None, channels, options, hypnogram=hypnogram, lights_off=lights_off, lights_on=lights_on
    )
    refuse_idle_channels(request)
    for note in batch.notes:
        terminal.note(note)

    if len(batch.jobs) == 1 and not batch.faults:
        outcomes = [stage_job(batch.jobs[0], request)]
        _tell_of_night(outcomes[0], outcomes[0].summary["notes"])
    else:
        outcomes = _stage_study(batch.jobs, request)

    staged = [outcome for outcome in outcomes if not outcome.failure]
    if staged:
        _print_results(staged, request)
    if staged and (batch.is_study or is_study(out)):
        study = update_study(out)
        for problem in study.problems:
            terminal.warn(problem)
        click.echo(
            terminal.printable(f"The table of the study is {study.table}, and its page is {study.page}.")
        )
    failures = [*batch.faults, *(outcome.failure for outcome in outcomes if outcome.failure)]
    if failures:
        heading = f"{len(failures)} of {len(staged) + len(failures)} recordings were not staged:"
        raise InputError("\n- ".join([heading, *failures]))


def _stage_study(jobs: Sequence[Job], request: Request) -> list[Outcome]:
    """The outcomes in the order of the jobs."""
    from experiments.harness import count_cores, measure_memory
    from experiments.harness.reporting import terminal
    from hypnolab.staging.batch import stage_jobs

    outcomes = {}
    with terminal.progress_bars() as bars:
        bar = bars.add_task("Staging", total=len(jobs))
        for outcome in stage_jobs(jobs, request, cores=count_cores(), memory_bytes=measure_memory()):
            outcomes[outcome.job] = outcome
            bars.advance(bar)
            if bars.disable and not outcome.was_finished:  # a log file gets lines in place of the bar
                state = "failed" if outcome.failure else "is staged"
                terminal.note(f"{len(outcomes)} of {len(jobs)}: {outcome.job.folder.name} {state}.")
            if not outcome.failure:
                _tell_of_night(outcome, [])

    skipped = sum(outcome.was_finished for outcome in outcomes.values())
    if skipped:
        terminal.note(f"{skipped} of the {len(jobs)} nights were finished already, and were skipped.")
    notes = (note for outcome in outcomes.values() for note in outcome.summary.get("notes", ()))
    if any("--channel all" in note for note in notes):
        terminal.note("Some recordings have more EEG than was read. --channel all stages with every channel.")
    return [outcomes[job] for job in jobs]


def _tell_of_night(outcome: Outcome, notes: Sequence[str]) -> None:
    from experiments.harness.reporting import terminal

    for note in notes:
        terminal.note(note)
    if notes and outcome.was_finished:
        terminal.note(f"{outcome.job.folder} was finished already, and was skipped.")
    for warning in outcome.summary["warnings"]:
        terminal.warn(f"{outcome.job.folder.name}: {warning}")


def _print_results(outcomes: Sequence[Outcome], request: Request) -> None:
    from experiments.harness.reporting import Table, terminal
    from hypnolab.staging.corrections import REVIEW
    from hypnolab.staging.report import spell_number

    columns = ["Results", "Channel", *_COLUMNS.values()]
    rows = []
    for outcome in outcomes:
        summary = outcome.summary
        figures = [spell_number(summary[key]) for key in _COLUMNS]
        rows.append([str(outcome.job.folder), ", ".join(summary["channels"]), *figures])

    first = outcomes[0].summary
    notes = [info["credit"] for info in first["models"] if info["credit"]]
    if request.hypnogram is not None:
        columns.append("Kappa")
        rows[0].append(spell_number(first["agreement"]["kappa"], 2))
        notes.append(f"Kappa is against {request.hypnogram}.")
        notes += [caveat["text"] for caveat in first["agreement"]["caveats"]]
    reviewed = [outcome.job.folder.name for outcome in outcomes if (outcome.job.folder / REVIEW).exists()]
    if reviewed:
        notes.append(
            f"These are the model's own figures. The review of {', '.join(reviewed)} is kept, "
            "and report.html shows its figures."
        )
    caption = (
        f"Model: {first['model']}. Times are in minutes. "
        "Open report.html among the results to see the whole night."
    )
    terminal.print_table(Table(columns, rows, caption, text_columns=2, notes=notes))
