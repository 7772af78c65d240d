"""For whom does a model fail? Scores for groups of nights, such as a cohort, a sex or a band of age."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from experiments.scoring import agreement

NOT_GIVEN = "not given"
MOST_GROUPS = 20  # a column of text with more values holds names or remarks
MOST_NUMBERS = 5  # a column of numbers with more values is cut into bands
BANDS = 3
_BLANKS = {"", "-", "?", "na", "n/a", "nan", "none", "null"}


def score_nights(
    nights: Sequence[str], confusions: Mapping[str, np.ndarray], subjects: Mapping[str, str]
) -> dict[str, Any]:
    """The pooled scores of some nights, from each night's confusion matrix and subject."""
    by_subject: dict[str, Any] = defaultdict(int)
    for night in nights:
        by_subject[subjects[night]] += confusions[night]
    stacked = np.array([by_subject[subject] for subject in sorted(by_subject)])
    return {
        "subjects": len(stacked),
        "nights": len(nights),
        "epochs": int(stacked.sum()),
        "too_small": len(stacked) < agreement.FEWEST_SUBJECTS,
        **agreement.score(stacked.sum(axis=0)),
        "intervals": agreement.bootstrap_intervals(stacked),
    }


def find_subgroups(attributes: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, list[str]]]:
    """From `{night: {column: value}}` to `{column: {group: nights}}`."""
    columns = dict.fromkeys(column for values in attributes.values() for column in values)
    subgroups = {}
    for column in columns:
        cells = {night: _as_cell(values.get(column)) for night, values in attributes.items()}
        given = {night: cell for night, cell in cells.items() if cell}
        groups = _group_numbers(given) or _group_texts(given)
        if not 0 < len(groups) <= MOST_GROUPS:
            continue
        if len(given) < len(cells):
            groups[NOT_GIVEN] = [night for night in cells if night not in given]
        subgroups[column] = groups
    return subgroups


def _as_cell(value: Any) -> str:
    text = str(value).strip()
    return "" if text.casefold() in _BLANKS else text


def _group_texts(cells: Mapping[str, str]) -> dict[str, list[str]]:
    """Spellings that differ only in case form one group."""
    spellings: dict[str, str] = {}
    groups = defaultdict(list)
    for night, cell in cells.items():
        groups[spellings.setdefault(cell.casefold(), cell)].append(night)
    return {name: groups[name] for name in sorted(groups, key=str.casefold)}


def _group_numbers(cells: Mapping[str, str]) -> dict[str, list[str]]:
    """A group for each value or, of many values, for each third of the nights. Empty if any is no number."""
    try:
        numbers = {night: float(cell.replace(",", ".")) for night, cell in cells.items()}
    except ValueError:
        return {}
    if not all(map(math.isfinite, numbers.values())):
        return {}
    tops = sorted(set(numbers.values()))
    if len(tops) > MOST_NUMBERS:
        shares = np.arange(1, BANDS + 1) / BANDS
        tops = np.unique(np.quantile(list(numbers.values()), shares, method="inverted_cdf")).tolist()

    groups = {}
    below = -math.inf
    for top in tops:
        nights = [night for night, number in numbers.items() if below < number <= top]
        lowest = min(numbers[night] for night in nights)
        name = f"{top:.10g}" if lowest == top else f"{lowest:.10g} to {top:.10g}"
        groups[name] = nights
        below = top
    return groups
