"""Training batches: windows of a night, each with a sample of the recording that it is compared with."""

from dataclasses import dataclass, replace

import numpy as np

from experiments.context_net.augmentation import (
    change_amplifier,
    change_gain,
    estimate_spectra,
    move_to_central_lead,
)
from experiments.context_net.settings import Settings
from experiments.context_net.sleepers import Donors, change_sleeper, measure_traits, quieten_wake
from experiments.harness.epochs import Epochs
from preprocessing.features.band_levels import LEVELS
from preprocessing.stages import STAGES, UNSCORED, W

REFERENCE_EPOCHS = 96
NAP_EPOCHS = 60
_LONG_WAKE_SHARE = 0.25  # of whole nights, whose recording runs on through the day
_GRAFT_SHARE = 0.6  # of the windows made to look central, if there are donors
_QUIET_PERCENTILE = 15


def cut_into_naps(epochs: Epochs) -> Epochs:
    """The same epochs, numbered as if a gap came every 30 minutes."""
    return replace(epochs, index=epochs.index + epochs.index // NAP_EPOCHS)


def fill_gaps(epochs: Epochs, longest: int) -> tuple[Epochs, np.ndarray]:
    """Make each night unbroken, with up to `longest` stand-ins for a gap. Also returns which are real."""
    gaps = np.clip(np.diff(epochs.index) - 1, 0, longest)
    gaps[np.diff(epochs.night) != 0] = 0
    source = np.repeat(np.arange(len(epochs)), 1 + np.append(gaps, 0))
    is_real = np.diff(source, prepend=-1) > 0
    filled = epochs.select(source)
    stages = np.where(is_real, filled.stages, UNSCORED)
    return replace(filled, stages=stages, index=np.arange(len(filled))), is_real


@dataclass(kw_only=True)
class _Draw:
    """Some windows, and the recording that each is said to come from. Every array has a row a window."""

    segment: np.ndarray  # [count]: the unbroken part of a night that holds the window
    window: np.ndarray  # [count, window]: positions of epochs
    inside: np.ndarray  # [count, window]: false where the window has no epoch
    sample: np.ndarray  # [count, REFERENCE_EPOCHS]: positions, evenly from all over the recording
    length: np.ndarray  # [count, 1]: the recording's epochs
    is_short: np.ndarray  # [count, 1]: whether the window is the whole recording


class Excerpts:
    """A source of batches for `Fold.fit`: the inputs of `build_context_net`, and weighted one-hot stages."""

    def __init__(self, epochs: Epochs, settings: Settings) -> None:
        self.settings = settings
        self.is_central = np.zeros(epochs.night.max() + 1, bool)  # for each night
        self.is_central[epochs.night] = np.isin(epochs.cohort, settings.central_cohorts or ())
        self.traits = measure_traits(epochs)
        self.donors = Donors(epochs, self.is_central)

        self.is_real = np.ones(len(epochs), bool)
        if settings.partial_share:
            epochs, self.is_real = fill_gaps(epochs, max(settings.dilations))
        self.features = epochs.features
        self.spectra = estimate_spectra(self.features)
        self.stages = epochs.stages.astype(np.int32)
        self.wake = np.flatnonzero(self.stages == W)

        # By whether a window looks central, and by stage. The last row, which UNSCORED finds, is zero.
        weights = np.array([[settings.stage_weights], [settings.other_lead_weights]], np.float32)
        self.targets = np.eye(len(STAGES) + 1, len(STAGES)) * weights

        segments = epochs.stretches()
        self.starts = np.array([segment.start for segment in segments])
        self.lengths = np.array([segment.stop - segment.start for segment in segments])
        self.nights = epochs.night[self.starts]
        quiet = [np.percentile(self.spectra[segment], [_QUIET_PERCENTILE], axis=0) for segment in segments]
        self.quiet = np.array(quiet, np.float32)

        # Every group is drawn equally often, and within a group every epoch.
        groups = np.zeros_like(self.nights)
        if settings.equal_subjects:
            groups = epochs.subject[self.starts]
        shares = self.lengths / np.bincount(groups, self.lengths)[groups]
        self.chances = shares / shares.sum()

    def __call__(self, random: np.random.Generator, steps: range) -> tuple[tuple, np.ndarray]:
        settings = self.settings
        draw = self._draw_windows(random, len(steps) * settings.batch)
        if settings.partial_share:
            self._remove_epochs(random, draw)
        is_daytime = self._add_wake(random, draw)
        features, looks_central = self._imitate(random, draw, is_daytime)
        if settings.amplitude:
            features[..., :LEVELS] += change_gain(random, draw.length)[..., None]

        inputs = [features[:, : settings.window], features[:, settings.window :], draw.inside[..., None]]
        if settings.amplitude:
            inputs.append(draw.length[..., None])
        stages = np.where(draw.inside, self.stages[draw.window], UNSCORED)
        targets = self.targets[looks_central.astype(int)[:, None], stages]

        def by_step(array: np.ndarray) -> np.ndarray:
            return array.astype(np.float32).reshape(len(steps), settings.batch, *array.shape[1:])

        return tuple(map(by_step, inputs)), by_step(targets)

    def _draw_windows(self, random: np.random.Generator, count: int) -> _Draw:
        settings = self.settings
        segment = random.choice(len(self.starts), count, p=self.chances)
        segment_start = self.starts[segment, None]
        segment_length = self.lengths[segment, None]

        is_short = random.random((count, 1)) < settings.short_share
        short_size = random.integers(1, settings.window + 1, (count, 1))
        size = np.minimum(np.where(is_short, short_size, settings.window), segment_length)
        # Drawn past the ends and pushed back, so that sleep onset and waking are seen as often as the rest.
        centre = random.integers(segment_length)
        first = segment_start + np.clip(centre - size // 2, 0, segment_length - size)

        # A short window is its own recording. Any other lies in its segment, or in a part of that.
        start = np.where(is_short, first, segment_start)
        length = np.where(is_short, size, segment_length)
        if settings.partial_share:
            is_cut = random.random(length.shape) < settings.partial_share
            any_length = np.rint(size * (length / size) ** random.random(length.shape))
            cut_length = np.where(is_cut, any_length, length).astype(int)
            cut_start = first - random.integers(cut_length - size + 1)
            start = np.clip(cut_start, start, start + length - cut_length)
            length = cut_length

        evenly = (np.arange(REFERENCE_EPOCHS) + random.random((count, REFERENCE_EPOCHS))) / REFERENCE_EPOCHS
        places = np.arange(settings.window)
        return _Draw(
            segment=segment,
            window=first + np.minimum(places, size - 1),
            inside=places < size,
            sample=start + (evenly * length).astype(int),
            length=length,
            is_short=is_short,
        )

    def _remove_epochs(self, random: np.random.Generator, draw: _Draw) -> None:
        """Take single epochs out of some recordings, and whole stages out of others."""
        positions = np.hstack([draw.window, draw.sample])
        count = len(positions)
        each_row = np.arange(count)[:, None]
        has_gaps, lacks_stages = random.random((2, count, 1)) < self.settings.partial_share
        stage_is_lacking = lacks_stages & (random.random((count, len(STAGES) + 1)) < 0.5)
        is_lost = has_gaps & (random.random(positions.shape) < random.uniform(0, 0.25, has_gaps.shape))
        is_kept = self.is_real[positions] & ~is_lost & ~stage_is_lacking[each_row, self.stages[positions]]
        kept_in_window, kept_in_sample = np.hsplit(is_kept, [draw.window.shape[1]])

        # What is left of the sample is stretched to its full size again.
        left = kept_in_sample.sum(axis=1, keepdims=True)
        kept_first = np.argsort(~kept_in_sample, axis=1, kind="stable")
        stretched = kept_first[each_row, np.arange(REFERENCE_EPOCHS) * left // REFERENCE_EPOCHS]
        draw.sample = draw.sample[each_row, stretched]
        draw.inside = draw.inside & kept_in_window & (left > 0)
        draw.length = draw.length * (left / REFERENCE_EPOCHS)

    def _add_wake(self, random: np.random.Generator, draw: _Draw) -> np.ndarray:
        """Swap up to 80 % of the sample of some whole nights for their own wake epochs. Returns where."""
        start = self.starts[draw.segment, None]
        length = self.lengths[draw.segment, None]
        is_whole = ~draw.is_short & (draw.length >= length)
        first_wake = np.searchsorted(self.wake, start)
        wake_count = np.searchsorted(self.wake, start + length) - first_wake

        is_chosen = is_whole & (wake_count > 0) & (random.random(start.shape) < _LONG_WAKE_SHARE)
        is_swapped = is_chosen & (random.random(draw.sample.shape) < random.uniform(0.2, 0.8, start.shape))
        wake_places = first_wake + (random.random(draw.sample.shape) * wake_count).astype(int)
        draw.sample[is_swapped] = self.wake[wake_places[is_swapped]]
        return is_swapped

    def _imitate(
        self, random: np.random.Generator, draw: _Draw, is_daytime: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The features of window and sample, from other sleepers, channels and amplifiers.

        Also returns which rows now look central.
        """
        settings = self.settings
        positions = np.hstack([draw.window, draw.sample])
        count = len(positions)
        features = self.features[positions]
        spectra = self.spectra[positions]
        stages = self.stages[positions]
        nights = self.nights[draw.segment]

        is_chosen = random.random(count) < settings.other_lead_share
        if settings.sleeper_spread:
            features = change_sleeper(random, features, stages, self.traits, settings.sleeper_spread)
        if not settings.augment:
            return features, np.zeros(count, bool)

        # An Fpz-Cz row is made to look central by a donor's graft, or else by moving its spectrum.
        imitated = is_chosen & ~self.is_central[nights]
        moved = imitated
        if len(self.donors.nights):
            grafted = imitated & self.donors.can_receive[nights] & (random.random(count) < _GRAFT_SHARE)
            features[grafted] = self.donors.graft(random, features[grafted], stages[grafted], nights[grafted])
            moved = imitated & ~grafted
        quiet = self.quiet[draw.segment[moved]]
        features[moved], spectra[moved] = move_to_central_lead(
            random, features[moved], spectra[moved], stages[moved], quiet
        )
        if settings.quiet_wake:
            features[imitated] = quieten_wake(random, features[imitated], stages[imitated])

        looks_central = imitated | self.is_central[nights]
        mean_tilt = settings.other_lead_tilt * moved
        features = change_amplifier(random, features, spectra, looks_central, mean_tilt)

        # By day the electrodes may be shaken, or be off.
        disturbance = random.normal(0, 1, (count, 1, 1)) + random.normal(0, 0.2, (count, 1, LEVELS))
        features[:, settings.window :, :LEVELS] += is_daytime[..., None] * disturbance
        return features, looks_central
