"""The report on one staged night: a single HTML file that opens offline. All text is escaped."""

import base64
import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from experiments.scoring import count_transitions
from hypnolab.staging import charts
from hypnolab.staging.corrections import CHANGED, CONFIRMED, Review
from hypnolab.staging.review import SpanToReview
from hypnolab.staging.saved import REPORT, SavedNight
from hypnolab.staging.traces import Montage
from preprocessing.stages import EPOCH_S, STAGE_COLOURS, STAGES, UNSCORED

SHOWN_SPANS = 10

MEASURES = {
    "time_in_bed_min": "Time in bed (min)",
    "total_sleep_time_min": "Total sleep time (min)",
    "sleep_period_min": "Sleep period (min)",
    "sleep_efficiency_percent": "Sleep efficiency (%)",
    "sleep_latency_min": "Sleep latency (min)",
    "persistent_sleep_latency_min": "Latency to persistent sleep (min)",
    "n3_latency_min": "N3 latency, from sleep onset (min)",
    "rem_latency_min": "REM latency, from sleep onset (min)",
    "sleep_onset_rem": "Sleep-onset REM",
    "wake_after_sleep_onset_min": "Wake after sleep onset (min)",
    "wake_in_sleep_period_min": "Wake within the sleep period (min)",
    "awakenings": "Awakenings",
    "fragmentation_per_hour": "Changes to wake, per hour of sleep",
    "stage_changes": "Changes of stage",
    "sleep_cycles": "Sleep cycles",
    "unscored_min": "Unscored (min)",
}
_ZOOMS = (1, 4, 16)
_TICK_STEPS_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880)
_TRACE_RATES_HZ = {"eeg": 100, "eog": 50, "emg": 128}  # enough for a page, and they keep the file small


class Trace(NamedTuple):
    label: str
    path: str
    samples: int
    range_uv: float  # the signal at the edge of its box


class Drawings(NamedTuple):
    """What the report shows of the signals. A review does not change it."""

    spectrogram: bytes  # a PNG
    traces: dict[int, list[Trace]]  # by epoch


def draw_signals(night: SavedNight, montage: Montage, spectrogram: bytes) -> Drawings:
    epochs = [span["epoch"] for span in _choose_spans(night)]
    traces: dict[int, list[Trace]] = {epoch: [] for epoch in epochs}
    for signal in montage.staged:
        read = {epoch: montage.read(signal, epoch, rate_hz=_TRACE_RATES_HZ[signal.kind]) for epoch in epochs}
        present = {epoch: samples for epoch, samples in read.items() if samples is not None}
        if not present:
            continue
        range_uv = charts.choose_range_uv(list(present.values()))
        for epoch, samples in present.items():
            traces[epoch].append(
                Trace(signal.label, charts.draw_trace(samples, range_uv), len(samples), range_uv)
            )
    return Drawings(spectrogram, traces)


def read_spectrogram(folder: Path) -> bytes | None:
    """The picture in the night's report, which is where every release keeps it."""
    try:
        found = re.search(rb'<img src="data:image/png;base64,([^"]+)"', (folder / REPORT).read_bytes())
        return base64.b64decode(found[1]) if found else None
    except (OSError, ValueError):
        return None


def render_report(review: Review, drawings: Drawings) -> str:
    night = review.night
    epochs = len(night.stages)
    doubtful = np.array([bool(doubt) for doubt in night.doubts])
    in_bed = Review(night=night).in_bed
    statuses = np.array(review.statuses)
    page: dict[str, Any] = {
        "night": night,
        "summary": night.summary,
        "review": review,
        "counts": review.count_epochs(),
        "clock": lambda epoch: _spell_clock(night, epoch),
        "epochs": epochs,
        "columns": _list_statistics(review),
        "transitions": count_transitions(review.stages[review.in_bed]).tolist(),
        "top_hz": charts.TOP_HZ,
        "ticks": {zoom: _place_ticks(night.clock_s, epochs, most=10 * zoom) for zoom in _ZOOMS},
        "hypnogram": charts.draw_hypnogram(night.stages, in_bed),
        "reviewed": charts.draw_hypnogram(review.stages, review.in_bed),
        "confirmed_marks": charts.draw_marks(statuses == CONFIRMED),
        "changed_marks": charts.draw_marks(statuses == CHANGED),
        "members": {name: charts.draw_hypnogram(stages, in_bed) for name, stages in night.members.items()},
        "areas": charts.draw_probabilities(night.probabilities),
        "spectrogram": base64.b64encode(drawings.spectrogram).decode(),
        "review_marks": charts.draw_marks(doubtful),
        "spans": _choose_spans(night),
        "traces": drawings.traces,
        "readout": {
            "zero_s": night.clock_s,
            "wraps": night.start is not None,
            "names": STAGES,
            "stages": night.stages.tolist(),
            "percent": np.rint(100 * night.probabilities).astype(int).ravel().tolist(),
            "scoring": None if night.scoring is None else night.scoring.tolist(),
            "reviewed": {epoch: int(review.stages[epoch]) for epoch in np.flatnonzero(review.seen).tolist()},
        },
    }
    if night.scoring is not None:
        both = (night.scoring != UNSCORED) & (night.stages != UNSCORED)
        page["scoring"] = charts.draw_hypnogram(night.scoring, in_bed)
        page["differences"] = charts.draw_marks(both & (night.scoring != night.stages))
    return load_template("report.html").render(page)


@cache
def load_template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_make_encodable,
    )
    environment.filters |= {"number": spell_number, "hours": _spell_hours}
    environment.globals |= {
        "stages": STAGES,
        "levels": charts.LEVELS,
        "colours": STAGE_COLOURS,
        "measures": MEASURES,
    }
    return environment.get_template(name)


def spell_number(value: float | None, decimals: int = 1) -> str:
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return str(value)
    return f"{value:.{decimals}f}"


def make_unicode(text: str) -> str:
    """A file's name need not be Unicode. What is not becomes a question mark."""
    return text.encode(errors="replace").decode()


def _make_encodable(value: Any) -> Any:
    return make_unicode(value) if type(value) is str else value


def _list_statistics(review: Review) -> dict[str, dict[str, Any]]:
    """The report's columns. The first one gives the headline."""
    night = review.night
    columns = {}
    if review.edits:
        columns["Reviewed"] = review.statistics
    columns["Model"] = Review(night=night).statistics
    if night.summary["agreement"]:
        columns["Scoring"] = night.summary["agreement"]["statistics"]
    return columns


def _choose_spans(night: SavedNight) -> list[dict[str, Any]]:
    """The first spans to review, each with its least certain epoch. Without any, the night's is shown."""
    confidence = night.probabilities.max(axis=1)
    if not night.summary["review"]:
        epoch = int(np.where(confidence > 0, confidence, np.inf).argmin())
        span = SpanToReview(epoch, 1, float(confidence[epoch]), "the night's least certain epoch")
        return [{**span._asdict(), "epoch": epoch}]
    spans = []
    for span in night.summary["review"][:SHOWN_SPANS]:
        first = span["first_epoch"]
        least_certain = first + int(confidence[first : first + span["epochs"]].argmin())
        spans.append({**span, "epoch": least_certain})
    return spans


def _spell_hours(minutes: float | None) -> str:
    if minutes is None:
        return "–"
    if minutes < 60:
        return f"{minutes:g} min"
    hours, rest = divmod(int(minutes + 0.5), 60)
    return f"{hours} h {rest:02} min"


def _spell_clock(night: SavedNight, epoch: float) -> str:
    minutes, second = divmod(round(night.clock_s + EPOCH_S * epoch), 60)
    hour, minute = divmod(minutes, 60)
    if night.start is not None:
        hour %= 24
    return f"{hour:02}:{minute:02}:{second:02}"


def _place_ticks(zero_s: float, epochs: int, *, most: int) -> list[float]:
    """The positions, in epochs, of round times."""
    span_s = epochs * EPOCH_S
    step_s = 60 * next(step for step in _TICK_STEPS_MIN if span_s / (60 * step) <= most)
    return (np.arange(-zero_s % step_s, span_s, step_s) / EPOCH_S).tolist()
