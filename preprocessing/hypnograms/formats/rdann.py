"""WFDB annotations as PhysioNet's `rdann` lists them, with or without its header."""

import re

import numpy as np

from preprocessing.hypnograms.cells import Stamp, find_start, unroll
from preprocessing.hypnograms.formats.wfdb import read_mark
from preprocessing.hypnograms.scoring import DAY_S, MAX_MARKS, Scoring, Source, Unreadable

# The time is [clock date], elapsed time, or seconds, minutes and hours. Type, Sub, Chan and Num follow.
_ROW = re.compile(
    r"(?:(?P<clock>\[)?(?P<time>\d{1,3}(?::\d\d){1,2}\.\d{3})"
    r"(?: +(?P<day>[\d/]{1,10}) *\]|\])?\s+(?P<sample>\d{1,12})"
    r"|(?P<seconds>\d{1,9}\.\d{1,9})(?:\s+\d{1,9}\.\d{1,12}){2})"
    r"\s+\S{1,5}(?:\s+-?\d{1,3}){3}(?:\s+(?P<text>.*))?",
    re.ASCII,
)


def read_rdann(source: Source) -> Scoring | None:
    head = [_unquote(line) for line in source.text[:5000].split("\n") if line.strip()][:6]
    first = next((at for at, line in enumerate(head) if _ROW.fullmatch(line)), None)
    if first is None or source.text.count("\n") > MAX_MARKS:
        return None
    lines = [
        (number, _unquote(line)) for number, line in enumerate(source.text.split("\n"), 1) if line.strip()
    ]
    # A bare " is the type of a note. A table that only looks alike has no such type and no such header.
    if not any(" Aux" in line.replace("\t", " ").title() or '"' in line.split() for line in head):
        return None
    rows = []
    for number, line in lines[first:]:
        if not (row := _ROW.fullmatch(line[:1000])):
            raise Unreadable(f"is a listing by rdann, but line {number} is not one of its rows. Correct it.")
        rows.append(row)
    scoring = Scoring(source, "rdann listing", 'column "Aux"')
    onsets = _read_onsets(rows, scoring)
    texts = [(onset_s, row["text"] or "") for onset_s, row in zip(onsets.tolist(), rows, strict=True)]
    scoring.marks = [
        read_mark(onset_s, text) for onset_s, text in texts if text and not text.startswith("##")
    ]
    return scoring


def _unquote(line: str) -> str:
    """A spreadsheet puts all before the tab in quotation marks, since the type of a note is one."""
    start, found, rest = line.partition('"\t')
    return (start[1:].replace('""', '"') + "\t" + rest if found and line.startswith('"') else line).strip()


def _read_onsets(rows: list[re.Match[str]], scoring: Scoring) -> np.ndarray:
    seconds = np.array([float(row["seconds"] or _count_seconds(row["time"])) for row in rows])
    if not all(row["clock"] for row in rows):
        return np.where(seconds < 0.011, 0, seconds)  # sample 1 stands for the start
    seconds = unroll([Stamp(second) for second in seconds.tolist()])
    samples = [int(row["sample"]) for row in rows]
    period_s = (seconds[-1] - seconds[0]) / (samples[-1] - samples[0]) if samples[-1] > samples[0] else 0
    zero_s = round(seconds[0] - (samples[0] * period_s if samples[0] > 1 else 0), 3)
    if abs(zero_s) > 2 * DAY_S:
        raise Unreadable("is a listing by rdann whose times and sample numbers disagree. List it again.")
    # WFDB writes the day first, which dots say to the reader of dates.
    day = (
        (rows[0]["day"] or "").replace("/", ".")
        if re.fullmatch(r"\d\d/\d\d/\d{4}", rows[0]["day"] or "")
        else ""
    )
    scoring.start_time, scoring.start_date = find_start([Stamp(seconds[0], day)], zero_s)
    return seconds - zero_s


def _count_seconds(time: str) -> float:
    return sum(float(part) * 60**power for power, part in enumerate(reversed(time.split(":"))))
