"""A recording's signals as a scorer looks at them: an epoch at a time, through the AASM's display filters."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from preprocessing.errors import InputError
from preprocessing.options import ReadOptions
from preprocessing.recordings import Recording
from preprocessing.recordings.channels import classify_channels
from preprocessing.recordings.cutting import find_whole_epochs, read_epochs
from preprocessing.recordings.montage import choose_signals, list_eeg_derivations
from preprocessing.recordings.recording import Derivation
from preprocessing.recordings.units import choose_units, parse_unit, scale_units
from preprocessing.stages import EPOCH_S

BANDS_HZ = {"eeg": (0.3, 35.0), "eog": (0.3, 35.0), "emg": (10.0, 100.0)}
_KINDS = {"eeg": "eeg", "eog": "eog", "eog2": "eog", "emg": "emg", "chin": "emg"}
_HIGHEST_RATE_HZ = 256
_MARGIN_S = 10  # on each side, for the filters to settle in
_NOTCH_WIDTH_HZ = 1.0


class Signal(NamedTuple):
    kind: str  # "eeg", "eog", "emg" or "other"
    derivation: Derivation

    @property
    def label(self) -> str:
        return self.derivation.label

    @property
    def band_hz(self) -> tuple[float, float] | None:
        """None for a signal that is shown as it is, such as an EMG's envelope at 1 Hz."""
        band_hz = BANDS_HZ.get(self.kind)
        if band_hz is None or self.derivation.rate_hz <= 4 * band_hz[0]:
            return None
        return band_hz


class Montage:
    """The signals of one staged night.

    Args:
        recording: The night's recording.
        options: How it was read for staging.
        onset_s: The start of the night's first epoch.

    Attributes:
        staged: The EEG that was staged, then the EOGs and the EMG, as far as the recording has them.
    """

    def __init__(self, recording: Recording, options: ReadOptions, onset_s: float) -> None:
        self._recording = recording
        self._onset_s = onset_s
        self._unit = options.unit
        self._pieces = find_whole_epochs(recording, onset_s)
        self.staged = [_choose(recording, "eeg", options)]
        for role in ("eog", "eog2", "emg"):
            with suppress(InputError):
                self.staged.append(_choose(recording, role, options))

    def list_signals(self) -> list[Signal]:
        """Those in `staged`, every other EEG with its reference, and then every channel as recorded."""
        signals = list(self.staged)
        with suppress(InputError):  # no EEG has a known reference
            signals += [Signal("eeg", derivation) for derivation in list_eeg_derivations(self._recording)]
        for channel, kind in classify_channels(self._recording.channels).items():
            if channel.gain:
                signals.append(Signal(_KINDS.get(kind, "other"), Derivation(channel.label, ((1, channel),))))
        distinct: dict[frozenset[object], Signal] = {}
        for signal in signals:
            distinct.setdefault(frozenset(signal.derivation.terms), signal)
        return list(distinct.values())

    def name_unit(self, signal: Signal) -> str:
        unit = signal.derivation.terms[0][1].unit
        return "µV" if signal.kind != "other" or parse_unit(unit) else unit

    def read(
        self, signal: Signal, epoch: int, *, rate_hz: int = _HIGHEST_RATE_HZ, mains_hz: int | None = None
    ) -> np.ndarray | None:
        """One epoch in microvolts, at no more than `rate_hz`. It is None in a gap of the recording."""
        piece = next((piece for piece in self._pieces if epoch in piece[1]), None)
        if piece is None:
            return None
        segment, whole = piece
        around = range(max(epoch - 1, whole.start), min(epoch + 2, whole.stop))
        rate_hz = min(rate_hz, math.ceil(signal.derivation.rate_hz))
        epochs = np.empty((len(around), EPOCH_S * rate_hz), np.float32)
        units = choose_units([self.staged[0].derivation, signal.derivation], self._unit)
        read_epochs(
            self._recording,
            signal.derivation,
            scale_units(units),
            [(segment, around)],
            grid_onset_s=self._onset_s,
            out=epochs,
        )
        samples = np.nan_to_num(epochs.ravel().astype(float), posinf=0, neginf=0)
        first = around.index(epoch) * epochs.shape[1]
        if signal.band_hz is None:
            return samples[first : first + epochs.shape[1]]

        margin = _MARGIN_S * rate_hz
        with_margins = np.pad(samples, margin, mode="reflect")[first : first + epochs.shape[1] + 2 * margin]
        return filter_for_display(with_margins, rate_hz, signal.band_hz, mains_hz)[margin:-margin]


def filter_for_display(
    samples: np.ndarray, rate_hz: float, band_hz: tuple[float, float], mains_hz: int | None
) -> np.ndarray:
    """The gain of second-order Butterworth filters, 3 dB down at each edge, with no shift of phase."""
    low_hz, high_hz = band_hz
    hz = np.fft.rfftfreq(len(samples), 1 / rate_hz)
    gain = hz**2 / np.sqrt(hz**4 + low_hz**4)
    gain /= np.sqrt(1 + (hz / high_hz) ** 4)
    if mains_hz:
        distance_hz = np.abs(hz - mains_hz)
        gain *= distance_hz / np.hypot(distance_hz, _NOTCH_WIDTH_HZ)
    return np.fft.irfft(np.fft.rfft(samples) * gain, len(samples))


def _choose(recording: Recording, role: str, options: ReadOptions) -> Signal:
    chosen, _ = choose_signals(recording, (role,), (), options)
    return Signal(_KINDS[role], chosen[role])
