"""`hypnolab inspect`."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

import click

from experiments.harness import HELP, reading_options, trim_option
from experiments.harness.reporting import Section, Table, terminal
from preprocessing.options import ReadOptions
from preprocessing.stages import STAGES

_FACTS = {
    "format": "Format: {}",
    "name": "Name: {}",
    "origin": "Data: {}",
    "trim": "Trim: {}",
    "nights": "Nights: {}",
    "subjects": "Subjects: {}",
    "start_time": "Starts at: {}",
    "duration_s": "Duration: {:.10g} s",
    "whole_epochs": "Whole epochs of signal: {}",
    "selected": "Selected: {0[label]}, {0[rate_hz]:g} Hz, standard deviation {0[std_uv]:.4g} uV",
    "onset_s": "First epoch at: {:.10g} s",
    "lights_off_s": "Lights off at: {:.10g} s",
    "lights_on_s": "Lights on at: {:.10g} s",
}
_SHOWN_GAPS = 20


@click.command("inspect", context_settings=HELP)
@click.argument("path")
@click.option("--hypnogram", metavar="FILE", help="A recording's scoring, to show how the two align.")
@trim_option
@reading_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
def command(path: str, hypnogram: str | None, trim: str | None, options: ReadOptions, as_json: bool) -> None:
    """Show what is understood of a recording, a hypnogram or a dataset, and every assumption made."""
    from hypnolab.inspection import describe

    found = describe(path, hypnogram, trim, options, track=lambda nights: terminal.track(nights, "Checking"))
    if as_json:
        click.echo(json.dumps(found, indent=2, allow_nan=False))
    else:
        terminal.print_sections(_sections(path, found))
    for warning in found["warnings"]:
        terminal.warn(warning)


def _sections(path: str, found: dict[str, Any]) -> Iterator[Section]:
    facts = [line.format(found[key]) for key, line in _FACTS.items() if found.get(key) is not None]
    yield Section(f"{path} is a {found['kind']}", [facts])
    if "channels" in found:
        yield Section("Channels", [_tabulate_channels(found["channels"])])
    if found.get("gaps"):
        yield _list_gaps(found["gaps"])
    if "by_night" in found:
        yield Section("Epochs", [_tabulate_nights(found)])
        attributes = _list_attributes(found["by_night"])
        if attributes:
            yield Section("Known of the nights", [attributes])
    elif "epochs" in found:
        yield Section("Epochs", [Table([*STAGES, "Scored", "?"], [_counts(found)], text_columns=0)])
    if found["notes"]:
        yield Section("Assumptions", [found["notes"]])


def _tabulate_channels(channels: list[dict[str, Any]]) -> Table:
    rows = []
    for position, channel in enumerate(channels, 1):
        rows.append([channel["label"], channel["unit"], f"{channel['rate_hz']:g}", f"#{position}"])
    return Table(["Label", "Unit", "Rate (Hz)", "Position"], rows, text_columns=2)


def _list_gaps(gaps: list[dict[str, float]]) -> Section:
    rows = [[f"{gap['onset_s']:.10g}", f"{gap['duration_s']:.10g}"] for gap in gaps[:_SHOWN_GAPS]]
    title = "Gaps" if len(rows) == len(gaps) else f"The first {len(rows)} of {len(gaps)} gaps"
    return Section(title, [Table(["Onset (s)", "Duration (s)"], rows, text_columns=0)])


def _tabulate_nights(found: dict[str, Any]) -> Table:
    rows = [
        [night["night"], night["subject"], night["channels"][0], *_counts(night)]
        for night in found["by_night"]
    ]
    rows.append(["All", "", "", *_counts(found)])
    return Table(["Night", "Subject", "Channel", *STAGES, "Scored", "?"], rows, text_columns=3)


def _list_attributes(nights: list[dict[str, Any]]) -> list[str]:
    counts = Counter(column for night in nights for column in night["attributes"])
    return [f"{column}: for {count} of {len(nights)} nights" for column, count in counts.items()]


def _counts(found: dict[str, Any]) -> list[str]:
    scored = list(found["epochs"].values())
    return [str(count) for count in (*scored, sum(scored), found["unscored"])]
