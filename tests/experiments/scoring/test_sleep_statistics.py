import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.scoring.sleep_statistics import compute_statistics
from preprocessing.stages import STAGES

NIGHT = np.repeat([0, 1, 2, 0, 2, 3, -1, 3, 4, 0, 1, 4, 0], [7, 3, 20, 2, 10, 15, 2, 5, 12, 1, 1, 6, 9])
# What YASA 0.8.1's Hypnogram.sleep_statistics and transition_matrix give for NIGHT.
YASA = {"TIB": 46.5, "SPT": 38.5, "WASO": 1.5, "TST": 36.0, "SE": 77.4194, "SOL": 3.5, "Lat_REM": 32.0}
YASA_MINUTES = [9.5, 2.0, 15.0, 10.0, 9.0]
YASA_PERCENT = [5.5556, 41.6667, 27.7778, 25.0]
YASA_TRANSITIONS = [[15, 2, 1, 0, 0], [0, 2, 1, 0, 1], [1, 0, 28, 1, 0], [0, 0, 0, 18, 1], [2, 0, 0, 0, 16]]


def test_statistics_equal_yasas_where_the_definitions_do():
    ours = compute_statistics(NIGHT)
    assert ours["time_in_bed_min"] == YASA["TIB"]
    assert ours["sleep_period_min"] == YASA["SPT"]
    assert ours["total_sleep_time_min"] == YASA["TST"]
    assert ours["sleep_latency_min"] == YASA["SOL"]
    assert ours["wake_in_sleep_period_min"] == YASA["WASO"]
    assert ours["sleep_efficiency_percent"] == pytest.approx(YASA["SE"], abs=0.005)
    assert list(ours["stage_min"].values()) == YASA_MINUTES
    assert list(ours["stage_percent_of_sleep"].values()) == pytest.approx(YASA_PERCENT, abs=0.005)
    assert [list(row.values()) for row in ours["transitions"].values()] == YASA_TRANSITIONS


def test_rem_latency_counts_from_sleep_onset_and_waso_to_lights_on():
    ours = compute_statistics(NIGHT)
    assert ours["rem_latency_min"] == YASA["Lat_REM"] - YASA["SOL"]
    assert ours["wake_after_sleep_onset_min"] == YASA["WASO"] + 4.5
    assert (ours["awakenings"], ours["stage_changes"], ours["unscored_min"]) == (2, 10, 1)


def test_what_a_night_does_not_define_is_none():
    awake = compute_statistics(np.zeros(10, int))
    assert (awake["total_sleep_time_min"], awake["sleep_efficiency_percent"]) == (0, 0)
    assert awake["sleep_latency_min"] is awake["wake_after_sleep_onset_min"] is None
    assert compute_statistics(np.array([0, 2]))["rem_latency_min"] is None


@given(st.lists(st.integers(0, 4), min_size=1).filter(any))
def test_time_in_bed_is_latency_plus_sleep_plus_waso(stages):
    ours = json.loads(json.dumps(compute_statistics(np.array(stages)), allow_nan=False))
    parts = ("sleep_latency_min", "total_sleep_time_min", "wake_after_sleep_onset_min")
    assert sum(ours[part] for part in parts) == ours["time_in_bed_min"] == len(stages) / 2


def night_of(*bouts):
    """From pairs of a stage and its minutes."""
    return np.concatenate([np.full(round(2 * minutes), STAGES.index(stage)) for stage, minutes in bouts])


def test_latencies_count_from_sleep_onset_but_persistent_sleep_from_lights_off():
    night = night_of(("W", 8), ("N1", 2), ("N2", 7.5), ("W", 3), ("N2", 4), ("N3", 6), ("REM", 1))
    ours = compute_statistics(night)
    assert [ours[f"{stage}_latency_min"] for stage in ("n1", "n2", "n3", "rem")] == [0, 2, 16.5, 22.5]
    assert ours["rem_latency_without_wake_min"] == 19.5
    assert ours["persistent_sleep_latency_min"] == 20.5
    assert ours["bouts"]["N2"] == {"count": 2, "mean_min": 5.75, "median_min": 5.75, "longest_min": 7.5}


@pytest.mark.parametrize(("minutes", "expected"), [(15, True), (15.5, False)])
def test_sleep_onset_rem_is_rem_within_15_minutes(minutes, expected):
    night = night_of(("W", 20), ("N2", minutes), ("REM", 5))
    assert compute_statistics(night)["sleep_onset_rem"] is expected


def test_cycles_follow_feinberg_and_floyd():
    first = [("W", 10), ("N1", 5), ("N2", 55), ("REM", 1)]  # the first REM period may be short
    second = [("W", 2), ("N2", 30), ("REM", 2), ("N3", 40), ("REM", 3), ("N2", 14), ("REM", 3)]
    unfinished = [("N2", 40), ("W", 5)]
    ours = compute_statistics(night_of(*first, *second, *unfinished))
    assert ours["cycles"] == [
        {"start_min": 10, "nrem_period_min": 60, "rem_period_min": 1},
        {"start_min": 73, "nrem_period_min": 72, "rem_period_min": 20},
    ]
    assert ours["sleep_cycles"] == 2


def test_rem_at_sleep_onset_ends_no_cycle():
    night = night_of(("N1", 2), ("REM", 10), ("N2", 60), ("REM", 10))
    assert compute_statistics(night)["cycles"] == [
        {"start_min": 12, "nrem_period_min": 60, "rem_period_min": 10}
    ]


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(-1, 4), st.integers(1, 30)), min_size=2, max_size=30))
def test_every_statistic_that_yasa_has_equals_yasas(bouts):
    yasa = pytest.importorskip("yasa")
    night = np.concatenate([np.full(epochs, stage) for stage, epochs in [*bouts, (2, 1)]])
    hypnogram = yasa.Hypnogram([[*STAGES, "UNS"][stage] for stage in night])
    theirs = hypnogram.sleep_statistics()
    ours = compute_statistics(night)
    same = {
        "TIB": "time_in_bed_min",
        "SPT": "sleep_period_min",
        "TST": "total_sleep_time_min",
        "WASO": "wake_in_sleep_period_min",
        "SOL": "sleep_latency_min",
        "SE": "sleep_efficiency_percent",
        "SME": "sleep_maintenance_efficiency_percent",
        "SFI": "fragmentation_per_hour",
    }
    for their_key, our_key in same.items():
        assert ours[our_key] == pytest.approx(theirs[their_key], abs=0.0051), our_key
    if 4 in night:
        assert ours["rem_latency_min"] == theirs["Lat_REM"] - theirs["SOL"]

    scored = night[night >= 0]
    _, their_probabilities = yasa.Hypnogram([STAGES[stage] for stage in scored]).transition_matrix()
    their_probabilities = their_probabilities.rename(index={"WAKE": "W"}, columns={"WAKE": "W"})
    our_probabilities = compute_statistics(scored)["transition_probabilities"]
    for (origin, target), value in their_probabilities.stack().dropna().items():
        assert our_probabilities[origin][target] == pytest.approx(value, abs=1e-4)
