"""Stages as annotations: of EDF+ and other recordings, of MNE, and of WFDB, also as `rdann` lists them."""

import re
from array import array
from itertools import pairwise
from pathlib import Path
from statistics import median_low

import numpy as np

from preprocessing._support.text_table import read_text
from preprocessing.hypnograms.cells import Stamp, find_start, unroll
from preprocessing.hypnograms.labels import names_stage, parse_code, parse_stage
from preprocessing.hypnograms.plausibility import settle_epoch_length
from preprocessing.hypnograms.scoring import DAY_S, MAX_MARKS, Mark, Scoring, Source, Unreadable
from preprocessing.recordings import is_edf, is_recording, open_recording, read_annotations
from preprocessing.recordings.file_names import is_annotation_file
from preprocessing.recordings.mne_formats.files import read_mne_annotations

# WFDB's types between these two set fields that say nothing of time or stage.
_SKIP = 59
_AUX = 63
# The time is [clock date], elapsed time, or seconds, minutes and hours. Type, Sub, Chan and Num follow;
# the type may be blank.
_RDANN_ROW = re.compile(
    r"(?:(?P<clock>\[)?(?P<time>\d{1,3}(?::\d\d){1,2}\.\d{3})"
    r"(?: +(?P<day>[\d/]{1,10}) *\]|\])?\s+(?P<sample>\d{1,12})"
    r"|(?P<seconds>\d{1,9}\.\d{1,9})(?:\s+\d{1,9}\.\d{1,12}){2})"
    r"(?:\s+\S{1,5})?(?:\s+-?\d{1,3}){3}(?:\s+(?P<text>.*))?",
    re.ASCII,
)


def read_edf(source: Source) -> Scoring | None:
    path = source.path
    if not is_recording(path):
        return None
    recording = open_recording(path)
    # MNE puts the kind of a BrainVision marker before its text. A stimulus "S  1" is no stage 1.
    marks = [
        Mark(found.onset_s, found.duration_s or 0, re.sub("^Comment/", "", found.text))
        for found in read_annotations(recording)
    ]
    # Among a recording's own events, a lone digit or letter is a trigger far more often than a stage.
    staged = any(len(mark.text) > 1 and names_stage(mark.text) for mark in marks)
    if recording.channels and not staged and not (marks and source.options.codes):
        raise Unreadable(
            "is a recording with no sleep stages among its annotations. Give its hypnogram; "
            "the two files may be swapped."
        )
    return Scoring(
        source,
        f"{'EDF+' if is_edf(path) else recording.format} annotations",
        "the annotations",
        marks=marks,
        end_s=recording.duration_s if recording.channels else None,
        start_time=recording.start_time,
        start_date=recording.start_date,
        warnings=[] if recording.channels else list(recording.warnings),
    )


def read_mne(source: Source) -> Scoring | None:
    """A FIF file of annotations alone, as GSSC saves its stages."""
    if not is_annotation_file(source.path):
        return None
    annotations, origin = read_mne_annotations(source.path)
    scoring = Scoring(source, "MNE annotations", "the annotations")
    scoring.marks = [Mark(found.onset_s, found.duration_s or 0, found.text) for found in annotations]
    if origin is not None and origin.year > 1970:  # MNE labels the recording's local time as UTC
        scoring.start_time = origin.time()
        scoring.start_date = origin.date()
    return scoring


def read_wfdb(source: Source) -> Scoring | None:
    """The MIT format, as in shhpsgdb's .hypn, whose texts are the stages."""
    texts = _read_texts(source.content)
    if not texts:
        return None
    path = source.path
    scoring = Scoring(source, "WFDB annotations", "the annotations' texts")
    labels = [(sample, text) for sample, text in texts if not text.startswith("##")]
    rate_hz = _find_rate_hz(texts[0][1], path)
    if rate_hz is None:
        samples = sorted({sample for sample, _ in labels})
        step = median_low([later - earlier for earlier, later in pairwise(samples)] or [1])
        scoring.warnings.append(f"{path.stem}.hea, which gives the sampling rate, is not beside the file.")
        rate_hz = step / settle_epoch_length(scoring)
    # Sample 1 stands for the start in some databases, since sample 0 is kept for notes on the file.
    scoring.marks = [read_mark(sample / rate_hz if sample > 1 else 0, text) for sample, text in labels]
    return scoring


def read_mark(onset_s: float, text: str) -> Mark:
    """A length or events may follow the stage: `Sleep_stage_W duration: 60`, `2 LA`, `SLEEP-S2 30 S2 C4`."""
    label, _, rest = text.partition(" duration: ")
    duration = re.match(r"[0-9]{1,9}(?:\.[0-9]+)?", rest)
    first = label.partition(" ")[0]
    if parse_stage(label) is None and (parse_stage(first), parse_code(first)) != (None, None):
        label = first
    return Mark(onset_s, float(duration[0]) if duration else 0, label)


def _read_texts(content: bytes) -> list[tuple[int, str]]:
    """Each text with its sample. A word is a type of 6 bits and an interval of 10; a zero word ends all."""
    if len(content) % 2 or not content.endswith(b"\0\0") or len(content) > 16 * MAX_MARKS:
        return []
    words = array("H", np.frombuffer(content, "<u2").astype(np.uint16).tobytes())
    texts = []
    sample = 0
    at = 0
    while at < len(words) - 1 and words[at]:
        kind, value = divmod(words[at], 1024)
        at += 1
        if kind == _SKIP and at + 2 < len(words):
            sample += ((words[at] << 16 | words[at + 1]) ^ 2**31) - 2**31
            at += 2
        elif kind == _AUX:
            texts.append((sample, content[2 * at : 2 * at + value].decode("latin-1").strip("\0 ")))
            at += (value + 1) // 2
        elif kind < _SKIP:
            sample += value
    if at >= len(words) or any(words[at:]):
        return []
    return texts


def _find_rate_hz(first_text: str, path: Path) -> float | None:
    found = re.match(r"## time resolution: (\d{1,9}(?:\.\d+)?)", first_text)
    header = path.with_suffix(".hea")
    if not found and header.is_file():
        lines = [line for line in read_text(header).splitlines() if line.strip() and not line.startswith("#")]
        found = re.match(r"\s*\S+\s+\d+\s+(\d{1,9}(?:\.\d+)?)", "".join(lines[:1]))
    if not found:
        return None
    return float(found[1]) or None


def read_rdann(source: Source) -> Scoring | None:
    head = [_unquote(line) for line in source.text[:5000].split("\n") if line.strip()][:6]
    first = next((at for at, line in enumerate(head) if _RDANN_ROW.fullmatch(line)), None)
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
        row = _RDANN_ROW.fullmatch(line[:1000])
        if not row:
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
    if found and line.startswith('"'):
        line = start[1:].replace('""', '"') + "\t" + rest
    return line.strip()


def _read_onsets(rows: list[re.Match[str]], scoring: Scoring) -> np.ndarray:
    seconds = np.array([float(row["seconds"] or _count_seconds(row["time"])) for row in rows])
    if not all(row["clock"] for row in rows):
        return np.where(seconds < 0.011, 0, seconds)  # sample 1 stands for the start
    seconds = unroll([Stamp(second) for second in seconds.tolist()])
    samples = [int(row["sample"]) for row in rows]
    zero_s = seconds[0]
    if samples[-1] > samples[0] > 1:
        period_s = (seconds[-1] - seconds[0]) / (samples[-1] - samples[0])
        zero_s -= samples[0] * period_s
    zero_s = round(zero_s, 3)
    if abs(zero_s) > 2 * DAY_S:
        raise Unreadable("is a listing by rdann whose times and sample numbers disagree. List it again.")
    day = rows[0]["day"] or ""
    # WFDB writes the day first, which dots say to the reader of dates.
    day = day.replace("/", ".") if re.fullmatch(r"\d\d/\d\d/\d{4}", day) else ""
    scoring.start_time, scoring.start_date = find_start([Stamp(seconds[0], day)], zero_s)
    return seconds - zero_s


def _count_seconds(time: str) -> float:
    return sum(float(part) * 60**power for power, part in enumerate(reversed(time.split(":"))))
