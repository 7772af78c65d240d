import numpy as np
import pytest
from sklearn.preprocessing import MinMaxScaler

from keras_models.heads.liblinear_svm import LiblinearSVM


def import_liblinear():
    return pytest.importorskip("liblinear.liblinearutil", reason="liblinear-official needs a C++ compiler")


def clusters(present, count=400, seed=0):
    rng = np.random.default_rng(seed)
    stages = rng.choice(present, count)
    vectors = rng.normal(size=(count, 8)) * 3 + 2 * np.eye(8)[stages] + 10
    vectors[:, -1] = 4  # a unit that never changes
    return vectors.astype(np.float32), stages


@pytest.mark.parametrize("present", [(0, 1, 2, 3, 4), (4, 0, 2), (3, 1), (1, 3)])
def test_the_layer_decides_as_liblinear_does_from_the_saved_files(present, tmp_path):
    liblinearutil = import_liblinear()
    svm = LiblinearSVM(*clusters(present))
    svm.write_model(tmp_path / "model")
    svm.write_range(tmp_path / "range")
    vectors, stages = clusters(present, seed=1)
    _, low, high = np.loadtxt(tmp_path / "range", skiprows=2).T
    scaled = np.where(high > low, -1 + 2 * (vectors - low) / np.maximum(high - low, 1e-9), 0)
    expected, _, _ = liblinearutil.predict(
        stages, scaled, liblinearutil.load_model(str(tmp_path / "model")), "-q"
    )
    probabilities = svm.as_layer()(vectors).numpy()
    assert set(expected) == set(present)
    np.testing.assert_array_equal(probabilities.argmax(axis=1), expected)
    np.testing.assert_allclose(probabilities[:, present].sum(axis=1), 1, atol=1e-6)


def test_the_weights_and_the_file_are_those_of_liblinears_own_default_solver(tmp_path):
    liblinearutil = import_liblinear()
    vectors, stages = clusters(range(5))
    vectors, stages = vectors[np.argsort(stages), :-1], np.sort(stages)
    theirs = liblinearutil.train(stages, MinMaxScaler((-1, 1)).fit_transform(vectors), "-c 0.001 -e 1e-6 -q")
    liblinearutil.save_model(str(tmp_path / "theirs"), theirs)
    LiblinearSVM(vectors, stages).write_model(tmp_path / "ours")
    ours, theirs = ((tmp_path / name).read_text().splitlines() for name in ("ours", "theirs"))
    assert ours[1:6] == theirs[1:6]
    np.testing.assert_allclose(np.loadtxt(ours[6:]), np.loadtxt(theirs[6:]), atol=1e-4)


@pytest.mark.parametrize("present", [(0, 1, 2, 3, 4), (4, 0, 2), (3, 1), (1, 3)])
def test_both_solvers_find_the_same_weights_whichever_stage_comes_first(present):
    import_liblinear()
    vectors, stages = clusters(present)
    official, copy = (
        LiblinearSVM(vectors, stages, solver=solver).as_layer().get_weights()[2]
        for solver in ("liblinear", "scikit-learn")
    )
    assert np.abs(copy).max() > 0.01
    np.testing.assert_allclose(official, copy, atol=1e-4)


def test_a_model_that_cannot_be_written_is_an_error(tmp_path):
    with pytest.raises(OSError, match="missing"):
        LiblinearSVM(*clusters((0, 2))).write_model(tmp_path / "missing" / "model")
