import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.scoring.sleep_statistics import compute_statistics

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
