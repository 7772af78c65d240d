"""Is a run like the published one? Whatever is not gets a sentence."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from experiments.harness.reporting.published import Published, Result, Setup
from experiments.harness.reporting.run_caveats import doubt_code, doubt_folds
from preprocessing.datasets.dataset import list_some
from preprocessing.stages import STAGES

SETTINGS = "Settings differ from the paper's"
UNPUBLISHED = "No figure is published"
MAIN_DIFFERENCES = 5
MAIN_SETTINGS = 3
EPOCH_TOLERANCE = 0.05  # some authors' code drops the last epochs of a night, to fill whole sequences
_ORIGINS = {
    "simulated": "The nights are simulated, so the scores say nothing about real sleep.",
    "surrogate": "The signals are a surrogate: synthesised, not recorded.",
}


def find_counterpart(published: Published, variant: str, description: Mapping[str, Any]) -> Result | None:
    """The variant's published row whose conditions are nearest the run's; of equals, the first."""

    def nearness(result: Result) -> tuple[bool, ...]:
        setup = result.setup
        return (
            setup.dataset == description["data"]["name"],
            _same_channel(setup, description),
            setup.trim == description["trim"],
            _same_nights(setup, description),
        )

    return max((row for row in published.results if row.variant == variant), key=nearness, default=None)


def list_differences(
    description: Mapping[str, Any],
    counterparts: Mapping[str, Result | None],
    *,
    epochs: Mapping[str, int],
    finished_folds: int,
) -> list[str]:
    """The largest causes come first: other code, other data, other epochs, other settings, the protocol."""
    planned = len(description["folds"])
    results = [result for result in counterparts.values() if result]
    unpublished = [variant for variant, result in counterparts.items() if result is None]

    differences = [caveat.text for caveat in doubt_code(description)]
    if description["data"]["origin"] in _ORIGINS:
        differences.append(_ORIGINS[description["data"]["origin"]])
    for result in results:
        differences += _compare_data(description, result.setup)
        differences += _compare_reading(description, result.setup)
        if finished_folds == planned and description["data"]["name"] == result.setup.dataset:
            differences += _compare_counts(epochs, result.setup)
    differences += [caveat.text for caveat in doubt_folds(finished_folds, planned)]
    if description["changed_settings"]:
        differences.append(f"{SETTINGS}: {'; '.join(description['changed_settings'])}.")
    for result in results:
        theirs = result.setup.folds
        if theirs not in (None, planned):
            differences.append(f"There are {planned} folds, and the published figures have {theirs}.")
        differences += [*result.setup.caveats, *result.caveats]
    differences += description["shortfalls"]
    if unpublished:
        differences.append(f"{UNPUBLISHED} for {list_some(unpublished)}.")
    return list(dict.fromkeys(differences))


def main_differences(description: Mapping[str, Any], differences: Sequence[str]) -> list[str]:
    """The first few, with only those settings that are furthest below the paper's."""
    changes = sorted(description["changed_settings"], key=_shrinking, reverse=True)
    main = []
    for sentence in differences[:MAIN_DIFFERENCES]:
        if sentence.startswith(SETTINGS) and len(changes) > MAIN_SETTINGS:
            examples = ", ".join(changes[:MAIN_SETTINGS])
            sentence = f"{len(changes)} settings differ from the paper's, such as {examples}."
        main.append(sentence)
    return main


def follows_setup(description: Mapping[str, Any], setup: Setup) -> bool:
    """Whether the run has the paper's nights, trim and channel, be the signals the real ones or not."""
    return (
        description["data"]["name"] == setup.dataset
        and setup.trained_on is None
        and setup.trim in (None, description["trim"])
        and _same_channel(setup, description)
        and _same_nights(setup, description)
    )


def has_original_signals(description: Mapping[str, Any]) -> bool:
    return description["data"]["origin"] == "real" and description["data"]["official"]


def has_papers_epochs(
    description: Mapping[str, Any], setup: Setup, *, epochs: Mapping[str, int], finished_folds: int
) -> bool:
    """Only then does a difference from the published figure mean anything."""
    ours = sum(epochs.values())
    return (
        has_original_signals(description)
        and follows_setup(description, setup)
        and finished_folds == len(description["folds"])
        and (not setup.epochs or abs(sum(setup.epochs) - ours) <= EPOCH_TOLERANCE * ours)
    )


def _compare_data(description: Mapping[str, Any], setup: Setup) -> list[str]:
    data = description["data"]
    if setup.trained_on is not None:
        return [f"The published figures are from a model that was trained on other data: {setup.trained_on}."]
    if data["name"] != setup.dataset:
        return [f"The published figures are from other data: {setup.dataset}."]
    if data["origin"] == "real" and not data["official"]:
        return [f"By their checksums, these are not the complete, original files of {setup.dataset}."]
    if not _same_nights(setup, description):
        return [f"There are {len(data['nights'])} nights, and the published figures have {setup.nights}."]
    return []


def _compare_reading(description: Mapping[str, Any], setup: Setup) -> list[str]:
    differences = []
    if not _same_channel(setup, description):
        channels = list_some(description["channels"])
        differences.append(f"The channel is {channels}, and the published one is {setup.channel}.")
    if setup.trim not in (None, description["trim"]):
        differences.append(f"The trim is {description['trim']}, and the published one is {setup.trim}.")
    return differences


def _compare_counts(epochs: Mapping[str, int], setup: Setup) -> list[str]:
    if not setup.epochs or list(epochs.values()) == list(setup.epochs):
        return []
    ours = _with_slashes(epochs.values())
    theirs = _with_slashes(setup.epochs)
    return [f"The epochs of {_with_slashes(STAGES)} number {ours}, and the published ones {theirs}."]


def _same_nights(setup: Setup, description: Mapping[str, Any]) -> bool:
    return setup.nights is None or setup.nights == len(description["data"]["nights"])


def _same_channel(setup: Setup, description: Mapping[str, Any]) -> bool:
    ours = {_plain_label(label) for label in description["channels"]}
    return setup.channel is None or ours == {_plain_label(setup.channel)}


def _plain_label(label: str) -> str:
    return re.sub(r"^eeg|[^a-z0-9]", "", label.lower()).replace("m1", "a1").replace("m2", "a2")


def _shrinking(change: str) -> float:
    """How many times smaller a setting is than the paper's, from "filters=100 (paper: 1000)"."""
    numbers = re.fullmatch(r".*=([\d.e+-]+) \(paper: ([\d.e+-]+)\)", change)
    if not numbers or not float(numbers[1]):
        return 1
    return float(numbers[2]) / float(numbers[1])


def _with_slashes(values: Iterable[object]) -> str:
    return " / ".join(map(str, values))
