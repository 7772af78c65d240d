import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from sklearn.metrics import cohen_kappa_score

import hypnolab
from hypnolab.adapting.adaptation import adapt
from hypnolab.cli.adapt import command
from hypnolab.staging.corrections import read_review, write_review
from hypnolab.staging.saved import read_saved_night
from preprocessing import write_simulated_nights
from preprocessing.errors import InputError


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Four nights to adapt to and a new one, from a lab that scores as N2 all that the model calls N3."""
    folder = tmp_path_factory.mktemp("lab")
    *_, new = recordings = write_simulated_nights(folder / "nights", subjects=5, epochs=150, signals=("eeg",))
    for recording in recordings:
        stages = hypnolab.stage(recording).stages
        habit = [stage if stage != "N3" or place % 8 == 0 else "N2" for place, stage in enumerate(stages)]
        recording.with_suffix(".txt").write_text("\n".join(habit))
    new.rename(folder / "new.edf")
    new.with_suffix(".txt").rename(folder / "new.txt")
    return folder


@pytest.fixture(scope="module")
def adapted(lab):
    return adapt(lab / "nights", out=lab / "model")


def test_the_adapted_model_agrees_better_on_a_new_night_and_says_what_it_is(lab, adapted):
    expert = (lab / "new.txt").read_text().split()
    before, after = hypnolab.stage(lab / "new.edf"), hypnolab.stage(lab / "new.edf", model=adapted.folder)
    assert cohen_kappa_score(expert, after.stages) > cohen_kappa_score(expert, before.stages) + 0.02
    assert after.model.startswith(f"{before.model}, adapted to nights")
    assert any("simulated" in warning for warning in after.warnings)
    report = json.loads((adapted.folder / "adaptation.json").read_text())
    assert report["adapted"] and report["after"]["kappa"] > report["before"]["kappa"]
    assert hypnolab.load_model(adapted.folder).description["trained_on"][-1]["subjects"] == [
        *adapted.subjects
    ]


def test_adapting_again_warns_of_the_subjects_seen_and_needs_no_other_folder(lab, adapted, tmp_path):
    shutil.copytree(adapted.folder, tmp_path / "first")
    again = adapt(lab / "nights", out=tmp_path / "second", model=tmp_path / "first")
    shutil.rmtree(tmp_path / "first")
    assert any("trained on 4 of these subjects" in warning for warning in again.warnings)
    assert "adapted to" in hypnolab.stage(lab / "new.edf", model=again.folder).model


def test_the_original_is_kept_if_adapting_does_not_help(lab, tmp_path):
    (tmp_path / "nights").mkdir()
    (tmp_path / "model").mkdir()
    shutil.copy(lab / "new.edf", tmp_path / "nights")
    before = hypnolab.stage(lab / "new.edf")
    (tmp_path / "nights" / "new.txt").write_text("\n".join(before.stages))
    done = CliRunner().invoke(command, ["--data", tmp_path / "nights", "--out", tmp_path / "model"])
    assert "did not help" in done.stdout and "one subject" in done.stderr
    after = hypnolab.stage(lab / "new.edf", model=tmp_path / "model")
    assert after.model == before.model
    np.testing.assert_array_equal(after.probabilities, before.probabilities)


def test_another_lab_with_the_same_names_raises_no_alarm(lab, adapted, tmp_path):
    write_simulated_nights(tmp_path / "nights", subjects=2, epochs=60, signals=("eeg",), seed=7)
    result = adapt(tmp_path / "nights", out=tmp_path / "model", model=adapted.folder)
    assert set(result.subjects) < set(adapted.subjects)
    assert "seen-subjects" not in dict(result.caveats)


def test_a_shifted_scoring_is_refused(lab, tmp_path):
    (tmp_path / "nights").mkdir()
    shutil.copy(lab / "new.edf", tmp_path / "nights")
    (tmp_path / "nights" / "new.txt").write_text(
        "\n".join(np.roll(hypnolab.stage(lab / "new.edf").stages, 9))
    )
    with pytest.raises(InputError, match=r"seems shifted.*in new.*9 epochs"):
        adapt(tmp_path / "nights", out=tmp_path / "model")


def test_of_a_reviewed_study_only_the_epochs_that_a_person_looked_at_count(lab, tmp_path):
    paths = sorted((lab / "nights").glob("*.edf"))[:3]
    folders = [hypnolab.stage(path).save(tmp_path / "study" / path.stem) for path in paths]
    with pytest.raises(InputError, match="model-labelled stages alone"):
        adapt(tmp_path / "study", out=tmp_path / "model")

    expected = np.zeros((5, 5), int)
    for folder in folders[:2]:
        review = read_review(read_saved_night(folder))
        review = review.add({"action": "confirm", "first": 10, "stop": 40})
        review = review.add({"action": "stage", "first": 60, "stop": 72, "stage": "N1"})
        write_review(review)
        staged = review.night.stages
        np.add.at(expected, (staged[10:40], staged[10:40]), 1)
        np.add.at(expected, (1, staged[60:72]), 1)
    result = adapt(tmp_path / "study", out=tmp_path / "model")
    assert result.before["confusion"] == expected.tolist()
    assert [own["epochs"] for own in result.subjects.values()] == [42, 42]
    caveats = json.loads((tmp_path / "model" / "adaptation.json").read_text())["caveats"]
    assert "reviewed-epochs" in [caveat["kind"] for caveat in caveats]


def test_mistakes_are_refused_and_nothing_is_written(lab, adapted, tmp_path):
    with pytest.raises(InputError, match="not an empty folder"):
        adapt(lab / "nights", out=adapted.folder)
    with pytest.raises(InputError, match="bundled-1"):
        adapt(lab / "nights", out=tmp_path / "model", model="bundled-0")
    with pytest.raises(InputError, match="reads no EMG"):
        adapt(lab / "nights", out=tmp_path / "model", emg="chin")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("channels", "cause"),
    [(["--channel", "Cz", "--channel", "Fpz-Cz"], "--channel is given 2 times"), (["--channel", "O9"], "O9")],
)
def test_the_command_reads_one_named_channel(lab, tmp_path, channels, cause):
    arguments = ["--data", str(lab / "nights"), "--out", str(tmp_path / "model"), *channels]
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(command, arguments, catch_exceptions=False)


@pytest.mark.parametrize("name", ["correction.npz", "original/weights.npz"])
def test_a_damaged_folder_is_named(adapted, tmp_path, name):
    shutil.copytree(adapted.folder, tmp_path / "model")
    np.savez(tmp_path / "model" / name, weights=np.zeros(3))
    with pytest.raises(InputError, match="damaged"):
        hypnolab.load_model(tmp_path / "model")


@pytest.mark.slow
def test_it_needs_no_tensorflow(lab, tmp_path):
    program = (
        "import sys, hypnolab; from hypnolab.adapting.adaptation import adapt;"
        "hypnolab.load_model(adapt(sys.argv[1], out=sys.argv[2]).folder);"
        "sys.exit('tensorflow' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, lab / "nights", tmp_path], check=True)


@pytest.mark.slow
def test_a_keras_model_folder_is_adapted_too(lab, tmp_path):
    run = hypnolab.run(
        "context_net",
        data="simulated",
        preset="smoke",
        only_folds=[0],
        settings={"max_steps": 30},
        out=tmp_path / "run",
    )
    (folder,) = run.model_folders("context")
    result = adapt(lab / "nights", out=tmp_path / "model", model=folder)
    before = hypnolab.stage(lab / "new.edf", model=folder, hypnogram=lab / "new.txt")
    shutil.rmtree(run.folder)
    after = hypnolab.stage(lab / "new.edf", model=result.folder, hypnogram=lab / "new.txt")
    assert result.adapted and after.agreement["kappa"] > before.agreement["kappa"]
