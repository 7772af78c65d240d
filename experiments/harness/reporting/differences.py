"""Is a run like the published one? Whatever is not gets a sentence."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from experiments.harness.reporting.published import Published, Result, Setup
from preprocessing.stages import STAGES

SETTINGS = "Settings differ from the paper's"
MAIN_DIFFERENCES, MAIN_SETTINGS = 5, 3
EPOCH_TOLERANCE = 0.05  # some authors' code drops the last epochs of a night, to fill whole sequences


def find_counterpart(published: Published, variant: str, description: Mapping[str, Any]) -> Result | None:
    """The variant's published row whose conditions are nearest the run's; of equals, the first."""

    def nearness(result: Result) -> tuple[bool, ...]:
        setup = result.setup
        return (
            setup.dataset == description["data"]["name"],
            same_channel(setup, description),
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
    """The largest causes come first: other data, other epochs, other settings, and then the protocol."""
    data, planned = description["data"], len(description["folds"])
    results = list(filter(None, counterparts.values()))
    differences = []
    if data["origin"] == "simulated":
        differences.append("The nights are simulated, so the scores say nothing about real sleep.")
    elif data["origin"] == "surrogate":
        differences.append("The signals are a surrogate: synthesised, not recorded.")
    for result in results:
        differences += _against_setup(
            description, result.setup, epochs if finished_folds == planned else None
        )
    if finished_folds < planned:
        differences.append(f"Only {finished_folds} of the {planned} folds have been run.")
    if description["changed_settings"]:
        differences.append(f"{SETTINGS}: {'; '.join(description['changed_settings'])}.")
    for result in results:
        if result.setup.folds not in (None, planned):
            differences.append(
                f"There are {planned} folds, and the published figures have {result.setup.folds}."
            )
        differences += [*result.setup.caveats, *result.caveats]
    differences += description["shortfalls"]
    if unpublished := [variant for variant, result in counterparts.items() if result is None]:
        differences.append(f"No figure is published for {_some(unpublished)}.")
    return list(dict.fromkeys(differences))


def main_differences(description: Mapping[str, Any], differences: Sequence[str]) -> list[str]:
    """The first few, with only those settings that are furthest below the paper's."""

    def shrinking(change: str) -> float:
        numbers = re.fullmatch(r".*=([\d.e+-]+) \(paper: ([\d.e+-]+)\)", change)
        return float(numbers[2]) / float(numbers[1]) if numbers and float(numbers[1]) else 1

    def shorten(sentence: str) -> str:
        changes = sorted(description["changed_settings"], key=shrinking, reverse=True)
        if not sentence.startswith(SETTINGS) or len(changes) <= MAIN_SETTINGS:
            return sentence
        return (
            f"{len(changes)} settings differ from the paper's, such as {', '.join(changes[:MAIN_SETTINGS])}."
        )

    return [shorten(sentence) for sentence in differences[:MAIN_DIFFERENCES]]


def follows_setup(description: Mapping[str, Any], setup: Setup) -> bool:
    """Whether the run has the paper's nights, trim and channel, be the signals the real ones or not."""
    return (
        description["data"]["name"] == setup.dataset
        and setup.trim in (None, description["trim"])
        and same_channel(setup, description)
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


def _against_setup(
    description: Mapping[str, Any], setup: Setup, epochs: Mapping[str, int] | None
) -> list[str]:
    data = description["data"]
    if data["name"] != setup.dataset:  # its trim and its counts are then beside the point
        differences, epochs = [f"The published figures are from other data: {setup.dataset}."], None
    elif not data["official"] and data["origin"] == "real":
        differences = [f"By their checksums, these are not the complete, original files of {setup.dataset}."]
    elif not _same_nights(setup, description):
        differences = [
            f"There are {len(data['nights'])} nights, and the published figures have {setup.nights}."
        ]
    else:
        differences = []
    if not same_channel(setup, description):
        channels = _some(description["channels"])
        differences.append(f"The channel is {channels}, and the published one is {setup.channel}.")
    if setup.trim not in (None, description["trim"]):
        differences.append(f"The trim is {description['trim']}, and the published one is {setup.trim}.")
    if epochs and setup.epochs and list(epochs.values()) != list(setup.epochs):
        ours, theirs = (" / ".join(map(str, counts)) for counts in (epochs.values(), setup.epochs))
        differences.append(
            f"The epochs of {' / '.join(STAGES)} number {ours}, and the published ones {theirs}."
        )
    return differences


def _same_nights(setup: Setup, description: Mapping[str, Any]) -> bool:
    return setup.nights is None or setup.nights == len(description["data"]["nights"])


def same_channel(setup: Setup, description: Mapping[str, Any]) -> bool:
    def plain(label: str) -> str:
        return re.sub(r"^eeg|[^a-z0-9]", "", label.lower()).replace("m1", "a1").replace("m2", "a2")

    return setup.channel is None or {plain(label) for label in description["channels"]} == {
        plain(setup.channel)
    }


def _some(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 4 else f"{', '.join(names[:3])} and {len(names) - 3} more"
