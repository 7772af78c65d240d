import numpy as np
import pytest

import hypnolab
from preprocessing import write_simulated_nights
from preprocessing.errors import InputError

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("usleep-cohorts")]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run on two cohorts, of which only the first has a second EOG."""
    folder = tmp_path_factory.mktemp("usleep")
    write_simulated_nights(folder / "a", subjects=3, epochs=100, signals=("eeg", "eog", "eog2"))
    write_simulated_nights(folder / "b", subjects=3, epochs=100, signals=("eeg", "eog"), rate_hz=200, seed=1)
    options = {"preset": "smoke", "folds": 3, "only_folds": [0], "settings": {"signals": "eeg,eog"}}
    return hypnolab.run("usleep", data=[folder / "a", folder / "b"], out=folder / "run", **options)


def test_it_learns_from_two_cohorts(finished):
    assert finished.results["variants"]["usleep"]["kappa"] > 0.4


def test_stage_repeats_the_run_with_the_pairs_that_each_night_has(finished):
    (model,) = finished.model_folders("usleep")
    assert hypnolab.load_model(model).model.input_shape == (None, 3840, 3)
    nights = [finished.folder.parent / cohort / "sim00-night1.edf" for cohort in "ab"]
    staged = np.concatenate([hypnolab.stage(night, model=model).probabilities for night in nights])
    np.testing.assert_allclose(staged, finished.probabilities("usleep"), atol=1e-3)


def test_a_night_without_an_eog_is_refused(finished, tmp_path):
    (night,) = write_simulated_nights(tmp_path, subjects=1, epochs=20, signals=("eeg",))
    with pytest.raises(InputError, match="EOG"):
        hypnolab.stage(night, model=finished.model_folders("usleep")[0])
