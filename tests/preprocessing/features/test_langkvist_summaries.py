from dataclasses import replace

import numpy as np
from scipy.special import logit

from preprocessing.datasets.simulated import simulate_night
from preprocessing.features.band_summary import COLUMNS, BandSummary
from preprocessing.features.langkvist import ScaledBandSummaries

NIGHT = simulate_night(epochs=12)


def test_a_signal_and_its_table_give_the_same_scaled_steps():
    table = BandSummary().extract(NIGHT)
    transforms = {"energy": np.log, "entropy": np.positive, "relative": logit, "edge": np.log}
    x = np.stack([transforms[name.split("_")[0]](table[:, i]) for i, name in enumerate(COLUMNS)], axis=1)
    expected = ((x - x.mean(axis=0)) / np.ptp(x, axis=0) + 0.5)[:, None]
    np.testing.assert_allclose(ScaledBandSummaries().from_summaries(table), expected, atol=1e-4)
    np.testing.assert_allclose(ScaledBandSummaries().extract(NIGHT), expected, atol=1e-4)


def test_the_gain_does_not_matter():
    louder = replace(NIGHT, epochs=2 * NIGHT.epochs)
    np.testing.assert_allclose(*map(ScaledBandSummaries().extract, (NIGHT, louder)), atol=1e-5)


def test_one_epoch_is_all_one_half():
    assert (ScaledBandSummaries().extract(simulate_night(epochs=1)) == 0.5).all()
