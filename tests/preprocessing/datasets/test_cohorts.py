import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest

from preprocessing import ReadOptions, load_arrays, open_dataset, write_simulated_nights, write_summary_tables
from preprocessing.datasets.checks import join_copies
from preprocessing.errors import InputError
from tests.preprocessing.edf_files import write_night


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    """Two cohorts whose subjects have the same names."""
    root = tmp_path_factory.mktemp("sites")
    for seed, name in enumerate("ab"):
        write_simulated_nights(root / name, subjects=2, epochs=20, signals=("eeg", "Pz-Oz"), seed=seed)
    return root / "a", root / "b"


def subjects(dataset):
    return [night.subject for night in dataset.nights]


def test_subjects_of_one_name_stay_apart(sites):
    dataset, warnings = join_copies(open_dataset(list(sites)))
    assert (dataset.name, warnings) == ("a+b", [])
    assert subjects(dataset) == ["a/sim00", "a/sim01", "b/sim00", "b/sim01"]
    assert [(night.cohort, night.own_name) for night in dataset.nights[1:3]] == [
        ("a", "sim01-night1"),
        ("b", "sim00-night1"),
    ]
    assert len({file for night in dataset.nights for file in night.checksums()}) == 8
    assert subjects(pickle.loads(pickle.dumps(dataset))) == subjects(dataset)  # noqa: S301 (as for a worker)


def test_one_cohort_in_a_list_is_the_plain_case(sites):
    assert open_dataset([sites[0]]) == open_dataset(sites[0])
    (cohort,) = open_dataset(sites[0]).cohorts
    assert (cohort.name, subjects(cohort)) == ("a", ["sim00", "sim01"])


def test_cohorts_follow_a_choice_of_nights_and_can_be_opened_again(sites):
    dataset = open_dataset(list(sites), trim=[None, "sleep-30"])
    (cohort,) = replace(dataset, nights=dataset.nights[3:]).cohorts
    assert (dataset.trim, cohort.trim, subjects(cohort)) == ("none+sleep-30", "sleep-30", ["b/sim01"])
    again = open_dataset(cohort.source, trim=cohort.trim, options=cohort.options)
    assert again.nights[1].identity() == cohort.nights[0].identity()


def test_each_cohort_keeps_its_channel(sites):
    expected = np.vstack([load_arrays(sites[0])[0], load_arrays(sites[1], channel="Pz-Oz")[0]])
    np.testing.assert_array_equal(load_arrays(sites, channel=[None, "Pz-Oz"])[0], expected)
    opened = open_dataset(sites[1], options=ReadOptions(channel="Pz-Oz"))
    np.testing.assert_array_equal(load_arrays([sites[0], opened])[0], expected)


def test_a_channel_for_all_passes_over_cohorts_without_recordings(sites):
    dataset = open_dataset(["simulated", sites[0]], options=ReadOptions(channel="Pz-Oz"))
    assert [cohort.nights[0].outline().channels for cohort in dataset.cohorts] == [
        ("EEG Fpz-Cz",),
        ("EEG Pz-Oz",),
    ]


def test_folders_of_one_name_go_by_the_folders_around_them(sites, tmp_path):
    folders = [shutil.copytree(site, tmp_path / f"site-{site.name}/nights") for site in sites]
    assert open_dataset(folders).name == "site-a-nights+site-b-nights"


def test_a_night_in_two_cohorts_makes_one_subject(sites, tmp_path):
    other = shutil.copytree(sites[1], tmp_path / "c")
    for suffix in (".edf", ".txt"):
        shutil.copy(sites[0] / f"sim01-night1{suffix}", other / f"x{suffix}")
    dataset, (warning,) = join_copies(open_dataset([sites[0], other]))
    assert "a/sim01-night1 and c/x hold the same recording" in warning
    assert subjects(dataset) == ["a/sim00", "a/sim01", "c/sim00", "c/sim01", "a/sim01"]


def test_a_recording_and_its_table_of_summaries_are_one_night(tmp_path):
    write_simulated_nights(tmp_path / "edf", subjects=2, epochs=300, signals=("eeg",))
    first, second = write_summary_tables(open_dataset(tmp_path / "edf"), tmp_path / "tables")
    first.unlink()
    second.rename(second.with_name("renamed.csv.gz"))
    dataset, _ = join_copies(open_dataset([tmp_path / "edf", tmp_path / "tables"]))
    assert subjects(dataset) == ["edf/sim00", "edf/sim01", "edf/sim01"]


def test_two_nights_of_a_public_subject_are_one_subject_across_cohorts(tmp_path):
    write_night(tmp_path / "a/SC4001.edf", seed=1)
    write_night(tmp_path / "b/SC4002.edf", seed=2)
    dataset, (warning,) = join_copies(open_dataset([tmp_path / "a", tmp_path / "b"]))
    assert (len(set(subjects(dataset))), "several cohorts" in warning) == (1, True)


def test_the_faults_of_all_cohorts_are_named_at_once(sites):
    with pytest.raises(
        InputError, match=r"(?s)a.sim00-night1.edf has no chin EMG.*b.sim01-night1.edf has no"
    ):
        open_dataset(sites, signals=("eeg", "emg"))


def test_mistakes_in_the_request_give_the_choices(sites):
    for arguments, message in [
        ({"data": [sites[0], sites[0]]}, "given twice"),
        ({"data": []}, "sleep-edf-20.*or a list of these"),
        ({"data": [sites[0], 3]}, "data must be"),
        ({"data": sites, "trim": ["none"]}, "1 entries for 2 cohort"),
        ({"data": sites, "options": {"channel": "C4"}}, "must be a ReadOptions"),
    ]:
        with pytest.raises(InputError, match=message):
            open_dataset(**arguments)
