"""New sleepers from the training nights: their stages are moved as real nights differ from one another."""

import numpy as np

from experiments.harness.epochs import Epochs
from preprocessing.features.band_levels import LEVELS
from preprocessing.stages import N1, N2, N3, REM, STAGES, W

# A stage's mean in a night counts only if it rests on so many epochs.
_FEWEST_FOR_A_TRAIT = 6
_FEWEST_FOR_A_DONOR = 20
_QUIETEST_WAKE = 0.7  # the largest share of the way from wake to light sleep


def measure_traits(epochs: Epochs) -> np.ndarray:
    """`[nights, 6, 14]`: how each stage's mean departs from the usual one, the night's gain apart.

    The last row, which UNSCORED finds, is the mean of the others.
    """
    nights = np.unique(epochs.night)
    means = np.ma.array(np.zeros((len(nights), len(STAGES), epochs.store.shape[1])), mask=True)
    for place, night in enumerate(nights):
        own = epochs.select(epochs.night == night)
        features = own.features
        features[:, :LEVELS] -= features[:, :LEVELS].mean()
        for stage in range(len(STAGES)):
            if np.count_nonzero(own.stages == stage) >= _FEWEST_FOR_A_TRAIT:
                means[place, stage] = features[own.stages == stage].mean(axis=0)
    traits = (means - means.mean(axis=0)).filled(0)
    of_unscored = traits.mean(axis=1, keepdims=True)
    return np.concatenate([traits, of_unscored], axis=1).astype(np.float32)


def change_sleeper(
    random: np.random.Generator, features: np.ndarray, stages: np.ndarray, traits: np.ndarray, spread: float
) -> np.ndarray:
    """Give each row of `[batch, n, 14]` a random multiple of the difference between two nights' traits."""
    first, second = traits[random.integers(len(traits), size=(2, len(features)))]
    multiples = random.normal(0, spread, (len(features), 1, 1)).astype(np.float32)
    offsets = multiples * (first - second)
    return features + offsets[np.arange(len(features))[:, None], stages]


def quieten_wake(random: np.random.Generator, features: np.ndarray, stages: np.ndarray) -> np.ndarray:
    """Move wake towards the mean of light sleep, as in people who lie still and have little alpha."""

    def mean_of(chosen: np.ndarray) -> np.ndarray:
        sums = chosen[:, None].astype(np.float32) @ features
        return sums / np.maximum(chosen.sum(axis=1), 1)[:, None, None]

    awake = stages == W
    light = (stages == N1) | (stages == REM)
    has_light_sleep = light.sum(axis=1) >= 5
    shares = np.maximum(random.uniform(-0.4, _QUIETEST_WAKE, len(features)), 0) * has_light_sleep
    wake_mean = mean_of(awake)
    change = mean_of(light) - wake_mean - 0.5 * (features - wake_mean)
    return features + (shares[:, None] * awake)[..., None].astype(np.float32) * change


class Donors:
    """Whole nights on a central channel, made from Fpz-Cz nights and the wake and N3 of a central donor.

    Most central recordings at hand hold wake and N3 alone, and would teach that such a channel has no N2.
    But the stages of sleep differ from one another in much the same way on both channels. It is wake that
    differs most.

    The donors are the central nights among `epochs` that have both wake and N3. `central` has an entry for
    each night.
    """

    def __init__(self, epochs: Epochs, central: np.ndarray) -> None:
        features = epochs.features
        n2_means = np.ma.array(np.zeros((len(central), features.shape[1]), np.float32), mask=True)
        n3_means = n2_means.copy()
        wake_of_donor = {}
        for night in np.unique(epochs.night):
            own = epochs.night == night
            n2, n3, wake = (features[own & (epochs.stages == stage)] for stage in (N2, N3, W))
            if len(n2) >= _FEWEST_FOR_A_DONOR:
                n2_means[night] = n2.mean(axis=0)
            if len(n3) >= _FEWEST_FOR_A_DONOR:
                n3_means[night] = n3.mean(axis=0)
            if central[night] and min(len(n3), len(wake)) >= _FEWEST_FOR_A_DONOR:
                wake_of_donor[night] = wake

        # Many older sleepers have no N3, so it is also estimated from N2.
        n3_from_n2 = n2_means + (n3_means - n2_means).mean(axis=0)
        deep_sleep = np.ma.stack([n3_from_n2, n3_means]).mean(axis=0)
        self.deep_sleep = deep_sleep.filled(0)
        self.can_receive = ~np.ma.getmaskarray(deep_sleep)[:, 0]  # for each night: is its deep sleep known?

        self.nights = np.array(list(wake_of_donor), int)
        self.wake_counts = np.array([len(wake) for wake in wake_of_donor.values()], int)
        self.wake = np.concatenate([features[:0], *wake_of_donor.values()])

    def graft(
        self, random: np.random.Generator, features: np.ndarray, stages: np.ndarray, nights: np.ndarray
    ) -> np.ndarray:
        """Move each row of `[batch, n, 14]` so that its N3 is a donor's, and give it that donor's wake."""
        donor = random.integers(len(self.nights), size=len(features))
        shift = self.deep_sleep[self.nights[donor]] - self.deep_sleep[nights]
        moved = features + shift[:, None]

        # The donor's wake is read in its own order, from a random epoch on.
        counts = self.wake_counts[donor, None]
        starts = self.wake_counts.cumsum()[donor, None] - counts
        places = (random.integers(counts) + np.arange(features.shape[1])) % counts
        return np.where((stages == W)[..., None], self.wake[starts + places], moved)
