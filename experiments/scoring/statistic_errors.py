"""How far one scoring's sleep statistics are from another's, night by night."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from experiments.scoring.bland_altman import bland_altman
from experiments.scoring.classes import CLASSES, merge_stages
from experiments.scoring.sleep_statistics import compute_totals
from preprocessing.stages import REM, STAGES, W

Measures = Mapping[str, float | None]
_TOTALS = {
    "total_sleep_time_min": "Total sleep time (min)",
    "sleep_efficiency_percent": "Sleep efficiency (%)",
    "sleep_latency_min": "Sleep latency (min)",
    "wake_after_sleep_onset_min": "Wake after sleep onset (min)",
    "rem_latency_min": "REM latency (min)",
    "sleep_period_min": "Sleep period (min)",
    "wake_in_sleep_period_min": "Wake in the sleep period (min)",
    "awakenings": "Awakenings",
    "stage_changes": "Stage changes",
}


def name_statistic(key: str) -> str:
    if key in _TOTALS:
        return _TOTALS[key]
    words = key.replace("_percent_of_sleep", " (% of sleep)").replace("_min", " (min)")
    return words[0].upper() + words[1:]


def measure_night(stages: np.ndarray, classes: int = len(STAGES)) -> Measures:
    """The statistics that so many classes define, named as the columns of study.csv."""
    totals = compute_totals(merge_stages(stages, classes))
    measures = {key: totals[key] for key in _TOTALS}
    if REM not in CLASSES[classes].values():  # only wake and sleep are told apart
        del measures["rem_latency_min"]
        return measures
    for name, code in CLASSES[classes].items():
        measures[f"{name}_min"] = totals["stage_min"][STAGES[code]]
    for name, code in CLASSES[classes].items():
        if code != W:
            measures[f"{name}_percent_of_sleep"] = totals["stage_percent_of_sleep"][STAGES[code]]
    return measures


def collect(nights: Sequence[Measures], key: str) -> np.ndarray:
    """One statistic of every night, with NaN where a night does not define it."""
    return np.array([night[key] for night in nights], dtype=np.float64)


def compare_statistics(references: Sequence[Measures], others: Sequence[Measures]) -> dict[str, Any]:
    """Each statistic's Bland-Altman figures, as the other scoring minus the reference."""
    if not references:
        return {}
    return {key: bland_altman(collect(references, key), collect(others, key)) for key in references[0]}
