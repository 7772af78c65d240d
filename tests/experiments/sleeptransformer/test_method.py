import numpy as np
import pytest

import hypnolab
from preprocessing import read_night, write_simulated_nights


@pytest.mark.slow
def test_it_learns_from_two_signals_and_its_model_repeats_the_run_from_raw_epochs(tmp_path):
    nights = write_simulated_nights(tmp_path, subjects=4, epochs=120, signals=("eeg", "emg"))
    options = {"preset": "smoke", "only_folds": [0], "settings": {"signals": "eeg,emg"}}
    finished = hypnolab.run("sleeptransformer", data=tmp_path, out=tmp_path / "run", **options)
    assert finished.results["variants"]["sleeptransformer"]["kappa"] > 0.4

    model = hypnolab.load_model(finished.model_folders("sleeptransformer")[0])
    night = read_night(nights[0], signals=("eeg", "emg"))
    assert model.model.input_shape == (None, 3000, 2)
    np.testing.assert_allclose(model.predict(night), finished.probabilities("sleeptransformer"), atol=1e-3)
