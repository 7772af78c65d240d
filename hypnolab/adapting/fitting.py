"""Fitting a correction, and testing it on subjects that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from experiments.scoring import confusion_matrix, kappa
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
    def of(cls, night: NightFeatures, probabilities: np.ndarray) -> "ScoredNight":
        """Unscored epochs are context for the clues, and are then dropped."""
        clues = describe_epochs(probabilities, np.asarray(night.features), night.index)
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
    is_learned = counts >= FEWEST_EPOCHS
    nights = [night.select(is_learned[night.stages]) for night in nights]
    first_logits = []
    for night in nights:
        competes = np.isin(range(len(STAGES)), night.stages)
        first_logits.append(np.where(competes, log_probabilities(night.probabilities), -np.inf))

    # The weights are the lab's, and then each subject's.
    subjects = sorted({night.subject for night in nights})
    place_of = {subject: place for place, subject in enumerate(subjects, 1)}
    shape = (1 + len(subjects), nights[0].clues.shape[1], len(STAGES))
    penalties = np.full((shape[0], 1, 1), SUBJECT_PENALTY)
    penalties[0] = LAB_PENALTY

    def loss_and_gradient(flat_weights: np.ndarray) -> tuple[float, np.ndarray]:
        weights = flat_weights.reshape(shape)
        loss = np.sum(penalties * weights**2) / 2
        gradient = penalties * weights
        for night, logits in zip(nights, first_logits, strict=True):
            places = [0, place_of[night.subject]]
            scored = (np.arange(len(logits)), night.stages)
            errors = softmax(logits + night.clues @ weights[places].sum(axis=0))
            loss -= np.log(errors[scored] + 1e-300).sum()
            errors[scored] -= 1
            gradient[places] += night.clues.T @ errors
        return loss, gradient.ravel()

    with threadpool_limits(1):  # on matrices this small, more threads only wait for each other
        best = optimize.minimize(
            loss_and_gradient, np.zeros(shape).ravel(), jac=True, method="L-BFGS-B", tol=1e-6
        )
    return Correction(best.x.reshape(shape)[0], is_learned)


def predict_left_out(nights: Sequence[ScoredNight]) -> list[np.ndarray]:
    """Each night's corrected probabilities, from a correction that was fitted to other subjects."""
    folds = _assign_folds(nights)
    corrected = [night.probabilities.copy() for night in nights]
    for fold in np.unique(np.concatenate(folds)):
        is_tested = [own_folds == fold for own_folds in folds]
        correction = fit_correction(
            [night.select(~rows) for night, rows in zip(nights, is_tested, strict=True)]
        )
        for night, rows, result in zip(nights, is_tested, corrected, strict=True):
            tested = night.select(rows)
            result[rows] = correction.apply(tested.probabilities, tested.clues)
    return corrected


def judge_gain(nights: Sequence[ScoredNight], corrected: Sequence[np.ndarray]) -> tuple[bool, str]:
    """Whether to keep the correction, and a sentence that says why."""
    stages = np.concatenate([night.stages for night in nights])
    kappa_before, fit_before = _measure_fit(stages, np.concatenate([night.probabilities for night in nights]))
    kappa_after, fit_after = _measure_fit(stages, np.concatenate(corrected))
    change = f"kappa went from {kappa_before:.3f} to {kappa_after:.3f} on the epochs left out"
    if len(np.unique(stages)) < 2:
        reason = "only one stage is scored"
    elif kappa_after < kappa_before + SMALLEST_GAIN:
        reason = f"{change}, and a gain of {SMALLEST_GAIN} is needed"
    elif fit_after <= fit_before:
        reason = f"{change}, but the probabilities became worse"
    else:
        return True, f"Adapting helped: {change}."
    return False, f"Adapting did not help: {reason}. The original model is kept."


def _assign_folds(nights: Sequence[ScoredNight]) -> list[np.ndarray]:
    """The fold of each epoch. A lone subject's nights are cut into blocks of time."""
    subjects = sorted({night.subject for night in nights})
    if len(subjects) == 1:
        return [np.arange(len(night.stages)) * TIME_BLOCKS // len(night.stages) for night in nights]
    return [np.full(len(night.stages), subjects.index(night.subject) % MOST_FOLDS) for night in nights]


def _measure_fit(stages: np.ndarray, probabilities: np.ndarray) -> tuple[float, float]:
    """Kappa, and the log likelihood of the scoring."""
    confusion = confusion_matrix(stages, probabilities.argmax(axis=1))
    of_scored_stages = probabilities[np.arange(len(stages)), stages]
    return float(kappa(confusion)), float(log_probabilities(of_scored_stages).sum())
