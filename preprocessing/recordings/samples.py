"""A signal that is given as numbers, and not as a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from preprocessing.errors import InputError
from preprocessing.recordings.recording import (
    MAX_CHANNELS,
    MAX_RATE_HZ,
    Channel,
    Recording,
    Segment,
    beyond_limit,
    check_duration,
)

_LARGEST_UV = 1e12  # the square of anything larger overflows float32


@dataclass(frozen=True, kw_only=True)
class ArrayRecording(Recording):
    samples: np.ndarray = field(repr=False)  # [channels, samples]

    def read_samples(self, channel: Channel, start: int, stop: int, scale: float) -> np.ndarray:
        return scale_samples(self.samples[channel.position - 1, start:stop], scale)


def wrap_array(
    samples: Any, *, rate_hz: float | None, unit: str | None, label: str | Sequence[str]
) -> ArrayRecording:
    """A recording without a clock, from `[samples]`, `[channels, samples]` or `[samples, channels]`.

    `label` names the channel, or each of the channels.
    """
    labels = [label] if isinstance(label, str) else list(label)
    values = _as_numbers(samples)
    if values.ndim not in (1, 2) or values.dtype.kind not in "iuf":
        raise InputError(
            f"The recording is a {type(samples).__name__} of shape {values.shape} and type {values.dtype}. "
            "Give a path, an mne.io.Raw, or numbers: a 1-D array for one channel, or [channels, samples]."
        )
    shape = values.shape
    values = np.atleast_2d(values)
    if len(values) > values.shape[1] > 0:
        values = values.T
    if len(values) != len(labels):
        raise InputError(
            f"The array of shape {shape} has {len(values)} channel(s), and {len(labels)} are named. Give the "
            'samples of one channel as a 1-D array, or name each in order, as in channel=["C4-M1", "EOG"].'
        )
    if not isinstance(rate_hz, Real) or unit is None:
        raise InputError('An array needs its rate and its unit, such as rate_hz=256, unit="uV".')
    path = Path("array")
    channels = tuple(
        Channel(label=name, position=position, unit=unit, rate_hz=float(rate_hz), gain=1.0)
        for position, name in enumerate(labels, 1)
    )
    timing = describe_timing(path, float(rate_hz), values.shape[1], len(channels))
    return ArrayRecording(path=path, format="array", channels=channels, samples=values, **timing)


def _as_numbers(samples: Any) -> np.ndarray:
    if isinstance(samples, np.ma.MaskedArray):
        samples = np.ma.filled(samples.astype(float), np.nan)
    try:
        return np.asarray(samples).squeeze()
    except ValueError as error:
        raise InputError("The channels of the array differ in length. Give them all at one rate.") from error


def describe_timing(path: Path, rate_hz: float, samples: int, channels: int) -> dict[str, Any]:
    """A recording's fields for unbroken samples at one rate, if they are within the limits."""
    if not 0 < rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{path} has a rate of {rate_hz:g} Hz. It must be above 0 and at most {MAX_RATE_HZ:,}."
        )
    if channels > MAX_CHANNELS:
        raise beyond_limit(path, f"{MAX_CHANNELS:,} channels")
    if samples < 1:
        raise InputError(f"{path} holds no samples. Give a recording of 30 s or more.")
    check_duration(path, samples / rate_hz)
    return {"segments": (Segment(0.0, 0, samples),), "record_s": 1 / rate_hz}


def scale_samples(values: np.ndarray, scale: float) -> np.ndarray:
    """As float32, with NaN for what is missing or no possible measurement."""
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = np.multiply(values, scale, dtype=np.float64)
        scaled[np.abs(scaled) > _LARGEST_UV] = np.nan
    return scaled.astype(np.float32)
