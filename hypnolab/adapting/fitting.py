"""Fitting a correction, and testing it on subjects that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from experiments.scoring.agreement import confusion_matrix, kappa
from hypnolab.staging.adapted import Correction, describe_epochs, log_probabilities
from hypnolab.staging.bundled import softmax
from preprocessing.datasets.dataset import NightFeatures
from preprocessing.stages import STAGES, UNSCORED

# On the squared weights, against the summed loss.
LAB_PENALTY = 30.0
SUBJECT_PENALTY = 10.0
FEWEST_EPOCHS = 10  # of a stage in all nights together, for the correction to change that stage
SMALLEST_GAIN = 0.005  # in kappa; less is not worth another model
MOST_FOLDS = 10
TIME_BLOCKS = 4


@dataclass(frozen=True, kw_only=True)
class ScoredNight:
    """The scored epochs of one night, with what the original model made of them."""

    subject: str
    stages: np.ndarray
    probabilities: np.ndarray
    clues: np.ndarray

    @classmethod
    def of(cls, night: NightFeatures, model: Any) -> "ScoredNight":
        """Unscored epochs are context for the model, and are then dropped."""
        features = np.asarray(night.features)
        probabilities = model.predict_features(features, night.index)
        clues = describe_epochs(probabilities, features, night.index)
        whole = cls(subject=night.subject, stages=night.stages, probabilities=probabilities, clues=clues)
        return whole.select(night.stages != UNSCORED)

    def select(self, rows: np.ndarray) -> "ScoredNight":
        return replace(
            self, stages=self.stages[rows], probabilities=self.probabilities[rows], clues=self.clues[rows]
        )


def fit_correction(nights: Sequence[ScoredNight]) -> Correction:
    """Multinomial logistic regression on top of the original's log probabilities, shrunk towards no change.

    Each subject also has weights of their own, which are then dropped, so that one person's peculiarities
    are not taken for the lab's. An epoch's stage competes only with the stages that were scored in its own
    night, so a night that lacks a stage, or has only some stages scored, is no evidence against that stage.
    """
    counts = np.bincount(np.concatenate([night.stages for night in nights]), minlength=len(STAGES))
    learned, subjects = counts >= FEWEST_EPOCHS, sorted({night.subject for night in nights})
    nights = [night.select(learned[night.stages]) for night in nights]
    starts = [
        np.where(np.isin(range(len(STAGES)), night.stages), log_probabilities(night.probabilities), -np.inf)
        for night in nights
    ]
    shape = (1 + len(subjects), nights[0].clues.shape[1], len(STAGES))  # the lab's, then each subject's
    penalties = np.array([LAB_PENALTY, *[SUBJECT_PENALTY] * len(subjects)])[:, None, None]

    def loss_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        weights = flat.reshape(shape)
        loss, gradient = np.sum(penalties * weights**2) / 2, penalties * weights
        for night, start in zip(nights, starts, strict=True):
            own, rows = [0, 1 + subjects.index(night.subject)], np.arange(len(start))
            errors = softmax(start + night.clues @ weights[own].sum(axis=0))
            loss -= np.log(errors[rows, night.stages] + 1e-300).sum()
            errors[rows, night.stages] -= 1
            gradient[own] += night.clues.T @ errors
        return loss, gradient.ravel()

    best = optimize.minimize(
        loss_and_gradient, np.zeros(shape).ravel(), jac=True, method="L-BFGS-B", tol=1e-6
    )
    return Correction(best.x.reshape(shape)[0], learned)


def predict_left_out(nights: Sequence[ScoredNight]) -> list[np.ndarray]:
    """Each night's corrected probabilities, from a correction that was fitted to other subjects.

    A lone subject's nights are cut into blocks of time instead.
    """
    subjects = sorted({night.subject for night in nights})
    if len(subjects) > 1:
        folds = [np.full(len(night.stages), subjects.index(night.subject) % MOST_FOLDS) for night in nights]
    else:
        folds = [np.arange(len(night.stages)) * TIME_BLOCKS // len(night.stages) for night in nights]
    corrected = [night.probabilities.copy() for night in nights]
    for fold in np.unique(np.concatenate(folds)):
        correction = fit_correction([n.select(own != fold) for n, own in zip(nights, folds, strict=True)])
        for night, own, result in zip(nights, folds, corrected, strict=True):
            tested = night.select(own == fold)
            result[own == fold] = correction.apply(tested.probabilities, tested.clues)
    return corrected


def judge_gain(nights: Sequence[ScoredNight], corrected: Sequence[np.ndarray]) -> tuple[bool, str]:
    """Whether to keep the correction, and a sentence that says why."""
    stages = np.concatenate([night.stages for night in nights])
    both = np.concatenate([night.probabilities for night in nights]), np.concatenate(corrected)
    before, after = (float(kappa(confusion_matrix(stages, each.argmax(axis=1)))) for each in both)
    fit_before, fit_after = (log_probabilities(each[np.arange(len(stages)), stages]).sum() for each in both)
    change = f"kappa went from {before:.3f} to {after:.3f} on the epochs left out"
    if len(np.unique(stages)) < 2:
        reason = "only one stage is scored"
    elif after < before + SMALLEST_GAIN:
        reason = f"{change}, and a gain of {SMALLEST_GAIN} is needed"
    elif fit_after <= fit_before:
        reason = f"{change}, but the probabilities became worse"
    else:
        return True, f"Adapting helped: {change}."
    return False, f"Adapting did not help: {reason}. The original model is kept."
