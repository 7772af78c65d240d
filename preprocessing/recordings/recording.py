"""What a recording's header says, its limits, and the signals that can be made from its channels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np

from preprocessing.errors import InputError

MAX_DAYS = 14
MAX_CHANNELS = 2048
MAX_RATE_HZ = 100_000
MAX_ANNOTATIONS = 1_000_000

UNKNOWN_DATE = date(1985, 1, 1)  # what EDF+ writes for a hidden date


def check_duration(path: Path, duration_s: float) -> None:
    if duration_s > MAX_DAYS * 86_400:
        raise InputError(
            f"{path} claims to last {duration_s / 86_400:,.1f} days, and the limit is {MAX_DAYS}. "
            "If that is true, split it; if not, export it again."
        )


def beyond_limit(path: Path, limit: str) -> InputError:
    return InputError(f"{path} holds more than the limit of {limit}. Export it again, or split it.")


class Annotation(NamedTuple):
    onset_s: float  # from the first sample
    duration_s: float | None
    text: str


@dataclass(frozen=True, kw_only=True)
class Channel:
    label: str
    position: int  # from 1, among the file's ordinary channels
    unit: str
    rate_hz: float
    gain: float  # physical = gain * stored + baseline; 0 where the header's ranges are unusable
    baseline: float = 0.0
    resolution: float = 0.0  # one step of the stored integers, in the unit; 0 if it is not known
    record_samples: int = 1  # a format without data records has one for each sample
    record_offset: int = 0  # bytes from the start of a data record
    transducer: str = ""
    stated_kind: str = ""  # "eog", "emg" or "other", where the format has a field for it
    is_marked_bad: bool = False


class Segment(NamedTuple):
    """Data records that follow each other without a gap."""

    onset_s: float
    first_record: int
    records: int


@dataclass(frozen=True, kw_only=True)
class Recording(ABC):
    """Times count from the first sample. The header's patient fields are never kept."""

    reading_threads: ClassVar[int] = 1  # more only where calls of `read_samples` share no state

    path: Path
    format: str
    channels: tuple[Channel, ...]
    start_date: date | None = None
    start_time: time | None = None
    segments: tuple[Segment, ...]
    record_s: float
    warnings: tuple[str, ...] = ()

    @property
    def has_annotations(self) -> bool:
        return False

    @property
    def start(self) -> datetime | None:
        if self.start_time is None:
            return None
        return datetime.combine(self.start_date or UNKNOWN_DATE, self.start_time)

    @property
    def records(self) -> int:
        return self.segments[-1].first_record + self.segments[-1].records

    @property
    def duration_s(self) -> float:
        """From the first sample to the last, with the gaps."""
        return self.end_s(self.segments[-1])

    @property
    def gaps(self) -> list[tuple[float, float]]:
        """The start and end of each gap, in seconds."""
        edges = zip(map(self.end_s, self.segments), (s.onset_s for s in self.segments[1:]), strict=False)
        return [(start, end) for start, end in edges if end > start]

    def end_s(self, segment: Segment) -> float:
        return round(segment.onset_s + segment.records * self.record_s, 9)

    @abstractmethod
    def read_samples(self, channel: Channel, start: int, stop: int, scale: float) -> np.ndarray:
        """Samples `[start, stop)`, counted without the gaps, in the channel's unit times `scale`.

        They are float32, and NaN where one is missing.
        """


@dataclass(frozen=True)
class Derivation:
    """A signal as a weighted sum of channels, at the rate of the first. Most are one channel as it is."""

    label: str
    terms: tuple[tuple[float, Channel], ...]

    @property
    def rate_hz(self) -> float:
        return self.terms[0][1].rate_hz

    @property
    def is_recorded(self) -> bool:
        return len(self.terms) == 1 and self.terms[0][0] == 1

    @property
    def formula(self) -> str:
        words = []
        for weight, channel in self.terms:
            words.append("plus" if weight > 0 else "minus")
            if abs(weight) == 0.5:
                words.append("half of")
            words.append(f'"{channel.label}"')
        return " ".join(words).removeprefix("plus ")
