"""An `mne.io.Raw` as a recording."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from preprocessing.errors import InputError
from preprocessing.recordings.recording import (
    MAX_ANNOTATIONS,
    UNKNOWN_DATE,
    Annotation,
    Channel,
    Recording,
    beyond_limit,
)
from preprocessing.recordings.samples import describe_timing, scale_samples
from preprocessing.recordings.units import parse_unit

_FIFF_VOLT = 107
# MNE calls a channel "eeg" or "misc" when the file gives no type, so those two say nothing.
_KINDS = {"eeg": "", "misc": "", "eog": "eog", "emg": "emg"}
_JOINS = ("boundary", "edge boundary", "new segment/")


@dataclass(frozen=True, kw_only=True)
class MneRecording(Recording):
    raw: Any = field(repr=False)
    annotations: tuple[Annotation, ...] = field(repr=False)
    files: tuple[Path, ...] = ()
    # A gzip file cannot be entered in the middle, so each of its channels is read whole, once.
    whole_channels: dict[Channel, np.ndarray] | None = field(default=None, repr=False)

    @property
    def has_annotations(self) -> bool:
        return bool(self.annotations)

    def read_samples(self, channel: Channel, start: int, stop: int, scale: float) -> np.ndarray:
        with blame_file(self.path, self.format):
            if self.whole_channels is None:
                values = self.raw.get_data([channel.position - 1], start, stop, verbose="error")[0]
            else:
                if channel not in self.whole_channels:
                    self.whole_channels[channel] = self.raw.get_data([channel.position - 1], verbose="error")
                values = self.whole_channels[channel][0, start:stop]
            return scale_samples(values, scale * channel.gain)


def is_raw(value: object) -> bool:
    return "mne.io" in sys.modules and isinstance(value, sys.modules["mne.io"].BaseRaw)


def wrap_raw_object(raw: Any) -> MneRecording:
    """One that the user has opened. It is read, and never changed."""
    return wrap_raw(raw, Path(next(filter(None, raw.filenames), "raw")), "mne.io.Raw", {})


def wrap_raw(raw: Any, path: Path, kind: str, stored_units: Mapping[str, str]) -> MneRecording:
    """`stored_units` are the file's own, from which MNE converted to volts. `--unit` replaces those."""
    rate_hz = float(raw.info["sfreq"])
    timing = describe_timing(path, rate_hz, int(raw.n_times), len(raw.ch_names))
    if len(raw.annotations) > MAX_ANNOTATIONS:
        raise beyond_limit(path, f"{MAX_ANNOTATIONS:,} annotations")
    channels = [
        _describe_channel(raw, at, mne_type, stored_units)
        for at, mne_type in enumerate(raw.get_channel_types())
    ]
    annotations = tuple(list_annotations(raw.annotations, raw.first_time))
    start = _find_start(raw)
    is_dated = start is not None and start.date() not in (UNKNOWN_DATE, date(1970, 1, 1))
    return MneRecording(
        path=path,
        format=kind,
        channels=tuple(channels),
        start_date=start.date() if start and is_dated else None,
        start_time=start.time() if start else None,
        warnings=_doubt_joins(path, annotations, raw.n_times / rate_hz),
        raw=raw,
        annotations=annotations,
        **timing,
    )


def list_annotations(marks: Any, zero_s: float) -> list[Annotation]:
    """Those of an `mne.Annotations`, with their onsets counted from `zero_s`."""
    annotations = []
    for onset_s, duration_s, text in zip(marks.onset, marks.duration, marks.description, strict=True):
        if np.isfinite(onset_s + duration_s):
            from_zero_s = round(float(onset_s) - zero_s, 9)
            annotations.append(Annotation(from_zero_s, float(duration_s) or None, _printable(text)))
    return annotations


def _describe_channel(raw: Any, at: int, mne_type: str, stored_units: Mapping[str, str]) -> Channel:
    about = raw.info["chs"][at]
    label = about["ch_name"]
    unit = stored_units.get(label, "").replace("n/a", "")
    gain = 1.0
    if about["unit"] == _FIFF_VOLT:
        if parse_unit(unit) is None:
            unit = "V"
        gain = 1e6 / (parse_unit(unit) or 1e6)
    return Channel(
        label=_printable(label),
        position=at + 1,
        unit=unit,
        rate_hz=float(raw.info["sfreq"]),
        gain=gain,
        stated_kind=_KINDS.get(mne_type, "other"),
        is_marked_bad=label in raw.info["bads"],
    )


@contextmanager
def blame_file(path: Path, kind: str) -> Iterator[None]:
    """MNE's readers answer a damaged file with any exception, and warn of names and montages."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        cause = _printable(" ".join(str(error).split()))[:300].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {kind} ({cause}). Export it again, as EDF if you can."
        ) from error


def _find_start(raw: Any) -> datetime | None:
    """The clock of the first sample. MNE labels the file's local time as UTC, unless it has an offset."""
    if raw.info["meas_date"] is None:
        return None
    start = raw.info["meas_date"] + timedelta(seconds=float(raw.first_time))
    offset = raw.info.get("utc_offset")
    if offset:
        start += datetime.strptime(offset, "%z").utcoffset()
    return start.replace(tzinfo=None)


def _doubt_joins(path: Path, annotations: tuple[Annotation, ...], duration_s: float) -> tuple[str, ...]:
    joins = [a.onset_s for a in annotations if a.text.casefold() in _JOINS and 1 < a.onset_s < duration_s - 1]
    if not joins:
        return ()
    return (
        f"{path.name} was paused or cut in {len(joins)} place(s), first at {joins[0]:g} s. "
        "The parts were read as one, so later epochs may not match the clock or a hypnogram.",
    )


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(text)).strip()
