import numpy as np
import pytest

from experiments.harness.runner import run
from experiments.seqsleepnet.settings import Settings, choose_raw_epochs
from keras_models.model_folder import load_model_folder
from preprocessing.datasets.simulated import write_simulated_nights
from preprocessing.nights.reading import read_night


def test_unless_signals_are_chosen_the_saved_models_read_the_released_features():
    assert choose_raw_epochs(Settings(), "seqsleepnet").config() == {"name": "raw", "rate_hz": 100}
    assert choose_raw_epochs(Settings(), "seqsleepnet-eog").config()["name"] == "raw-with-eog"


@pytest.mark.slow
def test_a_model_of_three_signals_repeats_its_run_from_raw_epochs(tmp_path):
    nights = write_simulated_nights(tmp_path, subjects=4, epochs=60, signals=("eeg", "eog", "emg"))
    options = {"preset": "smoke", "only_folds": [0], "settings": {"max_steps": 30, "signals": "eeg,emg"}}
    finished = run(
        "seqsleepnet", data=tmp_path, variants=["seqsleepnet-eog"], out=tmp_path / "run", **options
    )
    model = load_model_folder(finished.model_folders("seqsleepnet-eog")[0])
    night = read_night(nights[0], signals=("eeg", "emg", "eog"))
    assert model.model.input_shape == (None, 3000, 3)
    np.testing.assert_allclose(model.predict(night), finished.probabilities("seqsleepnet-eog"), atol=1e-3)
