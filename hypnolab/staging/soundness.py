"""Where each EEG channel is sound, judged by itself and against the recording's other channels.

What the brain does shows on all scalp electrodes at once, and what an electrode does shows on its channel
alone. Every array here has a row for each epoch of the recording.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from preprocessing.nights.night import Night
from preprocessing.nights.quality import (
    CLIPPED,
    PLAUSIBLE_UV,
    SPIKE,
    Quality,
    Spectrum,
    deserves_warning,
    find_plausible,
    judge_quality,
)
from preprocessing.recordings.channels import parse_sites

# The grades of an epoch. The channels with the lowest grade decide its stage.
SOUND = 0
BRIEFLY_FAULTY = 1
BADLY_FAULTY = 2
ABSENT = 3

_BANDS_HZ = ((0.5, 4), (15, 30))  # of drift and pops, and of noise. Alpha lies between, and is local.
_QUIET_PERCENTILE = 10
_RISEN_TIMES = 3  # by which a channel must rise further above its quiet level than the others do
_LARGER_TIMES = 1.5  # by which it must then exceed them
_FALLEN_TIMES = 3  # by which a faint epoch lies below its channel's usual size
_FAR_TIMES = 6  # no two scalp channels differ by this much
_NEAR_THE_EYES = ("fp", "af", "f7", "f8")
_EYE_MOVEMENTS_UV = 100  # slow waves up to this size are the sleeper's, although only those sites show them
_CLOSED_EPOCHS = 3  # an electrode does not mend for so short a time
_LASTING_EPOCHS = 21  # about ten minutes; no movement fills half of that


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """What one channel shows by itself."""

    label: str
    present: np.ndarray  # bool [n]: it is neither flat nor in a gap
    quality: Quality  # its faults are bool [n]
    amplitudes_uv: np.ndarray  # [bands, n]

    @property
    def passes(self) -> np.ndarray:
        return self.present & ~_find_any(self.quality.faults, len(self.present))

    @property
    def is_faint(self) -> np.ndarray:
        """Almost silent, or too small for an EEG and far below the channel's own usual size."""
        amplitude_uv = self.amplitudes_uv.max(axis=0)
        limit_uv = PLAUSIBLE_UV[0] / 2
        plausible = self.passes & find_plausible(amplitude_uv)
        if plausible.any():
            fallen_uv = np.median(amplitude_uv[plausible]) / _FALLEN_TIMES
            limit_uv = np.clip(fallen_uv, limit_uv, PLAUSIBLE_UV[0])
        return amplitude_uv < limit_uv


@dataclass(frozen=True, kw_only=True, eq=False)
class Soundness:
    """The verdict on one channel."""

    faults: dict[str, np.ndarray]  # bool [n] for each kind
    grades: np.ndarray
    hidden: np.ndarray  # bool [n]: faulty epochs that a model must not see beside the sound ones
    warnings: list[str]


def measure_channel(night: Night, spectrum: Spectrum) -> Measurement:
    """Measure the night's first signal. Only an EEG can be judged."""
    quality = Quality({}, None)
    if night.roles[0] == "eeg":
        quality = judge_quality(night.epochs[:, 0], spectrum, night.source_rates_hz[0])
    faults = {fault: lay_on_grid(found, night) for fault, found in quality.faults.items()}
    return Measurement(
        label=night.channels[0],
        present=lay_on_grid(np.ones(len(night.index), bool), night),
        quality=Quality(faults, quality.tone_hz),
        amplitudes_uv=np.array([lay_on_grid(spectrum.amplitude_uv(*band), night) for band in _BANDS_HZ]),
    )


def lay_on_grid(values: np.ndarray, night: Night) -> np.ndarray:
    """With zeros for the epochs that the night lacks."""
    filled = np.zeros((night.grid_epochs, *values.shape[1:]), values.dtype)
    filled[night.index] = values
    return filled


def judge_channels(channels: Sequence[Measurement]) -> list[Soundness]:
    epochs = len(channels[0].present)
    faults = [dict(channel.quality.faults) for channel in channels]
    eegs = [place for place, own in enumerate(faults) if own]
    if len(eegs) > 1:
        for place, found in zip(eegs, _compare([channels[place] for place in eegs]), strict=True):
            faults[place].update(found)

    present = np.array([channel.present for channel in channels])
    faulty = np.array([_find_any(own, epochs) for own in faults])
    is_covered = np.any((present & ~faulty)[eegs], axis=0)  # some EEG is sound there

    verdicts = []
    for channel, own, is_faulty in zip(channels, faults, faulty, strict=True):
        is_bad = _find_bad(own, channel.present)
        conditions = [~channel.present, is_bad, is_faulty]
        grades = np.select(conditions, [ABSENT, BADLY_FAULTY, BRIEFLY_FAULTY], SOUND)
        # A brief fault of all channels is the sleeper's movement, which tells of the epochs around it.
        hidden = is_bad | (is_faulty & is_covered)
        warnings = (
            _warn_of_one(channel) if len(channels) == 1 else _warn_among_several(channel, own, is_covered)
        )
        verdicts.append(Soundness(faults=own, grades=grades, hidden=hidden, warnings=warnings))
    return verdicts


def _compare(channels: Sequence[Measurement]) -> list[dict[str, np.ndarray]]:
    """For each channel, the faults that show only beside the others."""
    amplitudes = np.array([channel.amplitudes_uv for channel in channels])  # [channels, bands, n]
    rises = np.array([_measure_rise(channel) for channel in channels])
    passing = np.array([channel.passes for channel in channels])
    faint = np.array([channel.is_faint for channel in channels])
    # A dead channel is no measure for the others. If all are faint, the unit is wrong.
    witnesses = passing & (~faint | np.all(faint | ~passing, axis=0))

    found = []
    for place, channel in enumerate(channels):
        others = witnesses.copy()
        others[place] = False
        their_amplitude = _take_lower_median(amplitudes, others)
        their_rise = np.maximum(_take_lower_median(rises, others), 1)
        own = amplitudes[place]
        has_risen = (rises[place] > _RISEN_TIMES * their_rise) & (own > _LARGER_TIMES * their_amplitude)
        is_larger = has_risen | (own > _FAR_TIMES * their_amplitude)
        if _lies_near_the_eyes(channel.label):
            is_larger[0] &= own[0] > _EYE_MOVEMENTS_UV
        larger = is_larger.any(axis=0)
        smaller = faint[place] & (own[0] * _FAR_TIMES < their_amplitude[0])

        is_judged = passing[place] & others.any(axis=0)
        sound = passing[place] & ~(is_judged & (larger | smaller))
        found.append(
            {
                "much larger than the other channels": is_judged & larger,
                "much smaller than the other channels": is_judged & smaller,
                "between faults": is_judged & sound & _find_enclosed(channel.present & ~sound),
            }
        )
    return found


def _lies_near_the_eyes(label: str) -> bool:
    return any(site.startswith(_NEAR_THE_EYES) for site in parse_sites(label) or ())


def _measure_rise(channel: Measurement) -> np.ndarray:
    """`[bands, n]`: the amplitude as a multiple of the channel's quiet level, so that its gain cancels."""
    passes = channel.passes
    if np.any(passes & ~channel.is_faint):
        passes = passes & ~channel.is_faint
    if not passes.any():
        return np.ones_like(channel.amplitudes_uv)
    quiet_uv = np.percentile(channel.amplitudes_uv[:, passes], _QUIET_PERCENTILE, axis=1, keepdims=True)
    return channel.amplitudes_uv / np.maximum(quiet_uv, np.finfo(np.float32).tiny)


def _take_lower_median(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Of `[channels, bands, n]`, over the channels that are `counted` in each epoch, or infinity."""
    ordered = np.sort(np.where(counted[:, None], values, np.inf), axis=0)
    middle = np.maximum(counted.sum(axis=0) - 1, 0) // 2
    return np.take_along_axis(ordered, middle[None, None], axis=0)[0]


def _find_enclosed(faulty: np.ndarray) -> np.ndarray:
    """Short runs of epochs that have a faulty epoch on either side."""
    enclosed = np.zeros(len(faulty), bool)
    places = np.flatnonzero(faulty)
    for before in np.flatnonzero(np.diff(places) <= _CLOSED_EPOCHS + 1):
        enclosed[places[before] + 1 : places[before + 1]] = True
    return enclosed


def _find_bad(faults: dict[str, np.ndarray], present: np.ndarray) -> np.ndarray:
    """Spikes, and faults that last. Slow waves that are clipped for a long time still show their stage."""
    if not faults:
        return np.zeros(len(present), bool)
    faulty = _find_any({fault: found for fault, found in faults.items() if fault != CLIPPED}, len(present))
    padded = np.pad(faulty.astype(int), _LASTING_EPOCHS // 2)
    faulty_around = np.convolve(padded, np.ones(_LASTING_EPOCHS, int), "valid")
    return faults[SPIKE] | (faulty & (faulty_around > _LASTING_EPOCHS // 2))


def _find_any(faults: dict[str, np.ndarray], epochs: int) -> np.ndarray:
    return np.any([np.zeros(epochs, bool), *faults.values()], axis=0)


def _warn_of_one(channel: Measurement) -> list[str]:
    faults = {fault: found[channel.present] for fault, found in channel.quality.faults.items()}
    return channel.quality._replace(faults=faults).warnings


def _warn_among_several(
    channel: Measurement, faults: dict[str, np.ndarray], is_covered: np.ndarray
) -> list[str]:
    warnings = []
    faulty = _find_any(faults, len(channel.present))
    is_frequent = deserves_warning("", faulty[channel.present])
    if is_frequent or (faults and faults[SPIKE].any()):
        kinds = ", ".join(f"{fault} in {found.sum()}" for fault, found in faults.items() if found.any())
        warning = (
            f'"{channel.label}" is faulty in {faulty.sum()} of {channel.present.sum()} epochs ({kinds}).'
        )
        uncovered = np.sum(faulty & ~is_covered)
        if uncovered:
            warnings.append(f"{warning} In {uncovered} of them no channel is sound, so review those stages.")
        else:
            warnings.append(f"{warning} They were staged from the other channels.")
    if channel.quality.tone_hz:
        warnings.append(
            f'"{channel.label}" carries a steady tone at {channel.quality.tone_hz:g} Hz, '
            "from the mains or a device."
        )
    return warnings
