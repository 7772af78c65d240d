import json

import numpy as np
import pytest

from preprocessing.datasets import open_dataset
from preprocessing.datasets.folder import list_files
from preprocessing.datasets.pairing import list_hypnograms
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions
from preprocessing.stages import stage_names
from tests.preprocessing.edf_files import Signal, noise, stage_lists, write_edf
from tests.preprocessing.hypnograms.files import FILES, mat, zurich
from tests.preprocessing.hypnograms.layouts import LAYOUTS, NIGHT, repeated, rows
from tests.preprocessing.mne_files import make_raw

OTHER = ["W"] * 6 + ["N2"] * 6
labels = rows("{s}")


def write(folder, files):
    """None stands for a recording of the night's length."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            write_edf(
                folder / name, [Signal("C3-M2", noise(360, seed=len(name) + sum(name.encode())))], record_s=30
            )
        else:
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())


def describe(folder, **options):
    nights = open_dataset(folder, options=ReadOptions(**options)).nights
    return [(night.subject, stage_names(night.outline().stages)) for night in nights]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.xlsx", FILES["a sheet of labels"](NIGHT)),
        ("a_stageData.mat", FILES["Hume"](NIGHT)),
        ("scores/a_hypno.npy", FILES["NumPy's text"](NIGHT)),
        ("a.json", FILES["ScoringHero"](NIGHT)),
        ("a.vis", zurich(NIGHT, summary="")),
        ("a.txt", repeated(30, labels)(NIGHT)),
        ("Hypnogram_a.txt", LAYOUTS["DREAMS"](NIGHT)),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_each_format_is_paired_among_files_that_hold_no_stages(tmp_path, name, content):
    strays = {"a.mat": mat(eeg=noise(1), bad=[1, 2, 2]), "a_eeg.json": json.dumps({"rate": 100})}
    write(tmp_path, {"a.edf": None, name: content} | strays)
    assert describe(tmp_path) == [("a", NIGHT)]


def test_stages_inside_a_recording_are_kept_beside_other_files(tmp_path):
    stages = stage_lists([(0, 30, "W"), (30, 30, "2")])
    write_edf(tmp_path / "a.edf", [Signal("C3-M2", noise(60))], annotations=stages)
    write(tmp_path, {"a.json": "{}", "a_1.txt": "N1\nN1\n"})
    assert describe(tmp_path) == [("a", ["W", "N2"])]


def test_a_workbook_must_agree_with_a_text_file_and_says_why_it_is_unusable(tmp_path):
    write(tmp_path, {"a.edf": None, "a.xlsx": FILES["a sheet of labels"](NIGHT * 2)})
    with pytest.raises(InputError, match=r"no hypnogram that can be used.*a\.xlsx has 24 epochs"):
        open_dataset(tmp_path)
    write(tmp_path, {"a.xlsx": FILES["a sheet of labels"](NIGHT), "a.txt": labels(OTHER)})
    with pytest.raises(InputError, match=r"differ: a\.txt, a\.xlsx"):
        open_dataset(tmp_path)


def test_isruc_gives_the_first_scorer_or_the_one_asked_for_and_joins_two_sessions(tmp_path):
    for night in ("one/1/1", "one/2/2", "two/1/1/1", "two/1/2/2"):
        files = {".rec": None, "_1.txt": labels(NIGHT), "_1.xlsx": b"", "_2.txt": labels(OTHER)}
        write(tmp_path, {night + ending: content for ending, content in files.items()})
    subjects = ["one_1_1", "one_2_2", "two_1", "two_1"]
    assert describe(tmp_path) == [(subject, NIGHT) for subject in subjects]
    assert "(1, 2), 1 is read; --scorer" in open_dataset(tmp_path).notes[0]
    assert describe(tmp_path, scorer="2") == [(subject, OTHER) for subject in subjects]
    with pytest.raises(InputError, match="Choose with --scorer: 1, 2"):
        describe(tmp_path, scorer="3")


def test_another_nights_hypnogram_is_no_second_scorer(tmp_path):
    write(tmp_path, {"p.edf": None, "p_2.edf": None, "p_2.txt": labels(NIGHT)})
    with pytest.raises(InputError, match=r"p\.edf has no hypnogram"):
        open_dataset(tmp_path)


def test_dreams_gives_the_aasm_scoring_or_the_one_asked_for(tmp_path):
    dreams = LAYOUTS["DREAMS"]
    write(
        tmp_path,
        {"s1.edf": None, "HypnogramAASM_s1.txt": dreams(NIGHT), "HypnogramR&K_s1.txt": dreams(OTHER)},
    )
    write(tmp_path, {"s1.txt": "[C3-A1]\n" + "\n".join(map(str, noise(1)))})
    assert (describe(tmp_path), describe(tmp_path, scorer="rk")) == ([("s1", NIGHT)], [("s1", OTHER)])


def test_a_mismatch_names_the_epoch_length_that_fits_and_it_works(tmp_path):
    write(tmp_path, {"a.edf": None, "a.txt": labels(np.repeat(["W", "N2"], 9))})
    with pytest.raises(InputError, match="--epoch-length 20"):
        open_dataset(tmp_path)
    assert describe(tmp_path, epoch_length_s=20) == [("a", OTHER)]


@pytest.mark.slow
def test_recordings_of_other_formats_are_paired_or_hold_their_stages(tmp_path):
    marks = [(30 * at, 30, f"Comment/{stage}") for at, stage in enumerate(OTHER)]
    make_raw({"C3-M2": noise(360, 128)}).save(tmp_path / "a_raw.fif", verbose="error")
    make_raw({"C3-M2": noise(360, 128, seed=1)}, annotations=marks).save(
        tmp_path / "b_raw.fif.gz", verbose="error"
    )
    write(tmp_path, {"a.txt": labels(NIGHT)})
    assert describe(tmp_path) == [("a_raw", NIGHT), ("b_raw", OTHER)]
    write(tmp_path, {"a.edf": None})
    assert describe(tmp_path) == [("a", NIGHT)]
    assert "2 recording(s) of another format" in open_dataset(tmp_path).notes[0]


def test_hypnograms_are_listed_without_their_recordings_and_sidecars(tmp_path):
    marks = stage_lists([(0, 60, "W")])
    write_edf(tmp_path / "inside.edf", [Signal("C3-M2", noise(60))], annotations=marks)
    write_edf(tmp_path / "paired.edf", [Signal("C3-M2", noise(60))], annotations=marks)
    write_edf(tmp_path / "unscored.edf", [Signal("C3-M2", noise(60))])
    write_edf(tmp_path / "alone.edf", [], annotations=marks)
    texts = ["paired.txt", "sub-1_events.tsv", "z.csv.gz"]
    for name in [
        *texts,
        "README.txt",
        "sub-1_events.json",
        "sub-1_channels.tsv",
        "participants.tsv",
        "a.pdf",
    ]:
        (tmp_path / name).write_text("W")
    assert [path.name for path in list_hypnograms(list_files(tmp_path))] == [
        "alone.edf",
        "inside.edf",
        *texts,
    ]
