"""Predictions that agree far better with the experts when read in another way were saved in that way."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from experiments.scoring import (
    CLEAR_GAIN,
    FEWEST_EPOCHS,
    GOOD_KAPPA,
    Caveat,
    agreement,
    find_shift,
    name_nights,
    shift_stages,
)
from hypnolab.evaluating.predictions import Predictions
from preprocessing.datasets.dataset import list_some
from preprocessing.hypnograms import Hypnogram
from preprocessing.hypnograms.labels import STAGE_4, label_key, parse_code
from preprocessing.nights.alignment import OTHER_EPOCH_LENGTHS_S, Grid, find_fitting_epoch_length
from preprocessing.stages import EPOCH_S, N3, STAGES, UNSCORED

TOO_GOOD_KAPPA = 0.95  # two experts reach about 0.8

_LARGE_GAIN = 0.25
_OUTSIDE_SHARE = 0.05
_OTHER_NIGHT_KAPPA = 0.55
_WHOLE_NIGHT_EPOCHS = 200


class _Night(NamedTuple):
    """Stages by epoch number, from 0. UNSCORED stands where there is none."""

    expert: np.ndarray
    predicted: np.ndarray
    hypnogram: Hypnogram | None


def find_misreading(grids: Mapping[str, Grid], predictions: Mapping[str, Predictions]) -> str | None:
    """The cause and its remedy, as the end of a sentence that begins with the file's name."""
    nights = _pair(grids, predictions)
    return (
        _find_other_epoch_length(nights)
        or _find_other_codes(nights)
        or _find_other_night(nights)
        or _find_shift(nights)
    )


def doubt_agreement(grids: Mapping[str, Grid], predictions: Mapping[str, Predictions]) -> list[Caveat]:
    """A caveat if the predictions agree better than any scorer would: they may be the experts' own."""
    nights = _pair(grids, predictions)
    confusions = {name: _confuse(night.expert, night.predicted) for name, night in nights.items()}
    identical = [name for name, confusion in confusions.items() if agreement.accuracy(confusion) == 1]
    whole = [name for name in identical if confusions[name].sum() >= _WHOLE_NIGHT_EPOCHS]
    pooled = np.sum(list(confusions.values()), axis=0)
    kappa = agreement.kappa(pooled)
    if agreement.accuracy(pooled) == 1:
        finding = "The predictions are identical to the experts' stages: every epoch agrees"
    elif whole:
        finding = f"In {list_some(whole, 3)}, the predictions are identical to the experts' stages"
    elif kappa >= TOO_GOOD_KAPPA and pooled.sum() >= FEWEST_EPOCHS:
        finding = f"Kappa is {kappa:.3f}, far more than two experts reach"
    else:
        return []
    text = (
        f"{finding}. That is too good to be true. Check that these are not the experts' own stages "
        "(--prediction-column chooses a column), and that the model was not trained on these nights."
    )
    return [Caveat("too-good", text)]


def doubt_lengths(grids: Mapping[str, Grid], predictions: Mapping[str, Predictions]) -> list[Caveat]:
    """A caveat if many predictions lie beyond their recording, as those of another night would."""
    names = []
    for name, found in predictions.items():
        epochs = len(grids[name].stages)
        outside = np.sum((found.epoch < 0) | (found.epoch >= epochs))
        if outside > max(2, _OUTSIDE_SHARE * epochs):
            names.append(name)
    if not names:
        return []
    text = (
        f"Over {_OUTSIDE_SHARE:.0%} of the predictions for {list_some(names, 3)} lie outside the recording. "
        "Check that they are for that night, and where they start."
    )
    return [Caveat("reading", text)]


def _pair(grids: Mapping[str, Grid], predictions: Mapping[str, Predictions]) -> dict[str, _Night]:
    return {
        name: _Night(grids[name].stages, found.stages_by_epoch(), found.hypnogram)
        for name, found in predictions.items()
    }


def _confuse(expert: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    return agreement.confusion_matrix(expert, shift_stages(predicted, 0, len(expert)))


def _kappa(expert: np.ndarray, predicted: np.ndarray) -> float:
    """Zero where they share under half of the shorter one's epochs, since a part can match by chance."""
    confusion = _confuse(expert, predicted)
    shorter = min(np.sum(expert != UNSCORED), np.sum(predicted != UNSCORED))
    if confusion.sum() < max(FEWEST_EPOCHS, shorter / 2):
        return 0.0
    return float(np.nan_to_num(agreement.kappa(confusion)))


def _find_other_epoch_length(nights: Mapping[str, _Night]) -> str | None:
    for name, (expert, predicted, hypnogram) in nights.items():
        if hypnogram is None or not hypnogram.is_epoch_length_assumed:
            continue
        given = _kappa(expert, predicted)
        filling_s = find_fitting_epoch_length(len(predicted), len(expert))
        kappas = {
            length_s: _kappa(expert, _stretch(predicted, length_s)) for length_s in OTHER_EPOCH_LENGTHS_S
        }
        length_s = max(kappas, key=lambda each: (kappas[each], each == filling_s))
        if length_s == filling_s:
            is_too_long = len(predicted) > len(expert) and given < GOOD_KAPPA
            is_other = kappas[length_s] >= given + CLEAR_GAIN or (is_too_long and kappas[length_s] >= given)
        else:
            is_other = kappas[length_s] >= max(_OTHER_NIGHT_KAPPA, given + _LARGE_GAIN)
        if is_other:
            return (
                f"seems to have a label for every {length_s} s, not for every {EPOCH_S} s: it has "
                f"{len(predicted):,} for the {len(expert):,} epochs of {name}. "
                f"Give --prediction-epoch-length {length_s}"
            )
    return None


def _stretch(labels: np.ndarray, length_s: int) -> np.ndarray:
    """The label at the middle of each 30 s epoch, if each lasts `length_s`."""
    middles_s = np.arange(EPOCH_S // 2, len(labels) * length_s, EPOCH_S)
    return labels[middles_s // length_s]


def _find_other_codes(nights: Mapping[str, _Night]) -> str | None:
    confusion = np.sum([_confuse(night.expert, night.predicted) for night in nights.values()], axis=0)
    # A stage that nothing speaks against keeps its meaning.
    _, read_as = linear_sum_assignment(confusion + 0.5 * np.eye(len(STAGES)), maximize=True)
    given = agreement.kappa(confusion)
    other = agreement.kappa(confusion[:, read_as])
    if confusion.sum() < FEWEST_EPOCHS or not other >= max(GOOD_KAPPA, given + _LARGE_GAIN / 2):
        return None
    meant = {int(stage): name for stage, name in zip(read_as, STAGES, strict=True)}
    meant |= {STAGE_4: meant[N3], UNSCORED: "?"}
    labels: dict[str, str] = {}
    for night in nights.values():
        meanings = night.hypnogram.meanings if night.hypnogram else {}
        labels |= {label_key(label).upper(): meant[stage] for label, stage in meanings.items() if label}
    unread = [label for label, name in labels.items() if name == "?" and parse_code(label) is not None]
    if unread and not set(STAGES) <= set(labels.values()):
        # The order says nothing of labels that were read as unscored, which may be the missing stages.
        return (
            f"seems to use other numbers for its stages: kappa is {given:.2f} as it is read, with "
            f"{', '.join(unread)} left unscored. Say what each of {', '.join(sorted(labels))} means with "
            '--prediction-codes, in the form "NUMBER=W,NUMBER=N1,…"'
        )
    codes = ",".join(f"{label}={name}" for label, name in sorted(labels.items(), key=_minus_last))
    if not all(letter.isalnum() or letter in "=,-" for letter in codes):
        codes = f'"{codes}"'
    return (
        f"seems to have its stages in another order, or under the wrong headings: kappa is {given:.2f} as it "
        f"is read, and {other:.2f} with --prediction-codes {codes}"
    )


def _minus_last(entry: tuple[str, str]) -> tuple[bool, str]:
    """A value that begins with a minus would look like an option."""
    return entry[0].startswith("-"), entry[0]


def _find_other_night(nights: Mapping[str, _Night]) -> str | None:
    """Two nights can look alike by chance, so the other must fit well, and only lost nights are tried."""
    lost = {
        name: night for name, night in nights.items() if _kappa(night.expert, night.predicted) < GOOD_KAPPA
    }
    for name, night in lost.items():
        kappas = {other: _kappa(lost[other].expert, night.predicted) for other in lost}
        best = max(kappas, key=lambda other: kappas[other])
        if kappas[best] >= max(_OTHER_NIGHT_KAPPA, kappas[name] + _LARGE_GAIN):
            return (
                f"seems to be for other nights: what it calls {name} has a kappa of {kappas[name]:.2f} with "
                f"that night, and {kappas[best]:.2f} with {best}. Check the nights' names"
            )
    return None


def _find_shift(nights: Mapping[str, _Night]) -> str | None:
    shift = find_shift({name: (night.expert, night.predicted) for name, night in nights.items()})
    if shift is None:
        return None
    change = f"{shift.epochs} is added to" if shift.epochs > 0 else f"{-shift.epochs} is taken from"
    finding = (
        f"is shifted: in {name_nights(shift)}, kappa rises from {shift.kappa:.2f} to "
        f"{shift.shifted_kappa:.2f} when {change} each epoch's number."
    )
    hypnogram = nights[shift.nights[0]].hypnogram
    if hypnogram is None or hypnogram.timing == "order":
        return (
            f"{finding} Labels without times are taken to start with the recording. Add a column "
            '"epoch" that counts from 0 at the start of the recording'
        )
    if hypnogram.first_epoch is None:
        return f"{finding} Correct its times, which must be on the recording's clock or from its start"
    if len(shift.nights) == len(nights):
        first = hypnogram.first_epoch - shift.epochs
        return f"{finding} If it counts the epochs from {first}, give --prediction-first-epoch={first}"
    return f"{finding} Count the epochs of every night from the start of its recording"
