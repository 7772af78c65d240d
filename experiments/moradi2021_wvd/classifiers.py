"""A fitted cell of the grid, and the classifiers that section 4.3 names beside the SVM."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from experiments.harness.sampling import BalancedSampler
from experiments.harness.training import Schedule
from preprocessing.stages import N3, STAGES

if TYPE_CHECKING:
    import keras

    from experiments.harness.epochs import Epochs
    from experiments.harness.fold import Fold
    from experiments.moradi2021_wvd.settings import Settings
    from experiments.moradi2021_wvd.variants import Cell
    from keras_models.heads.kernel_svm import KernelSvm

STAGE_4 = len(STAGES)  # the sixth class
_ROWS_AT_ONCE = 1024
_SHARPNESSES = np.geomspace(0.5, 50, 21)  # in units of the usual gap from the best score to the worst
_NETWORK_BATCH, _NETWORK_LEARNING_RATE, _NETWORK_CHECKS = 64, 3e-3, 20


def to_classes(stages: np.ndarray, stage_4: np.ndarray, count: int) -> np.ndarray:
    """The five stages or, with `count` 6, the R&K classes of the paper's Table 1."""
    return np.where(stage_4 & (count == 6), STAGE_4, stages)


def to_stages(classes: np.ndarray) -> np.ndarray:
    return np.where(classes == STAGE_4, N3, classes)


def sample_epochs(epochs: Epochs, most: int, seed: int) -> Epochs:
    """The scored epochs or, of more than `most`, a random sample: NCA and SVMs cost their number squared."""
    scored = epochs.scored()
    return scored.select(np.sort(np.random.default_rng(seed).permutation(len(scored))[:most]))


@dataclass(frozen=True, kw_only=True)
class FittedCell:
    """From a backbone's features to a score for each of `classes`."""

    cell: Cell
    distribution: int
    columns: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    classifier: KernelSvm | keras.Layer
    classes: np.ndarray
    nca_weights: np.ndarray | None  # of the whole layer; None if all its features are kept
    seconds: float = 0.0  # to fit the classifier

    @property
    def converged(self) -> bool:
        return getattr(self.classifier, "converged", True)

    def select(self, rows: np.ndarray) -> np.ndarray:
        return (rows[:, self.distribution, self.columns] - self.mean) / self.deviation

    def scores(self, epochs: Epochs) -> np.ndarray:
        return epochs.map(lambda rows: np.asarray(self.classifier(self.select(rows))), batch=_ROWS_AT_ONCE)

    def to_layers(self) -> list[keras.Layer]:
        """`scores`, for a saved model."""
        from keras_models.heads.kernel_svm import KernelSvm
        from keras_models.layers.features.select_features import SelectFeatures

        selection = SelectFeatures(columns=self.columns.tolist(), name="selection")
        selection.build((None, self.columns.max() + 1))
        selection.set_weights([self.mean, self.deviation])
        return [
            selection,
            self.classifier.to_layer() if isinstance(self.classifier, KernelSvm) else self.classifier,
        ]

    def predict(self, scores: np.ndarray) -> np.ndarray:
        return self.classes[scores.argmax(axis=1)]

    def accuracy(self, scores: np.ndarray, scored: Epochs) -> float:
        """On the five stages."""
        return float(np.mean(to_stages(self.predict(scores)) == scored.stages))

    def calibrate(self, scores: np.ndarray, expert_classes: np.ndarray) -> keras.Layer:
        """A layer that makes probabilities as sharp as suits these validation scores. No winner moves."""
        from scipy.special import log_softmax

        from keras_models.layers.decisions.stage_probabilities import StageProbabilities

        tried = _SHARPNESSES / (float(np.median(np.ptp(scores, axis=1))) or 1.0)
        truth = expert_classes[:, None] == self.classes
        likelihoods = log_softmax(tried[:, None, None] * scores, axis=2)[:, truth].sum(axis=1)
        return StageProbabilities(
            stages=to_stages(self.classes).tolist(), sharpness=tried[likelihoods.argmax()]
        )


def fit_other_classifier(
    fold: Fold,
    settings: Settings,
    cell: Cell,
    features: np.ndarray,
    labels: np.ndarray,
    with_classifier: Callable[..., FittedCell],
) -> keras.Layer:
    """LDA, or a network trained by Adam on balanced batches. The best validation accuracy is kept."""
    from keras_models.heads.discriminant import fit_discriminant
    from keras_models.networks.moradi2021_wvd import build_feature_cnn, build_pattern_net
    from keras_models.training.trainer import Trainer, adam

    # isort: split
    import keras

    if settings.classifier == "lda":
        return fit_discriminant(features, labels)
    fold.reseed(cell.name)
    classes, codes = np.unique(labels, return_inverse=True)
    build = build_feature_cnn if settings.classifier == "cnn" else build_pattern_net
    network = build(features=features.shape[1], classes=len(classes))
    fitted, validation = with_classifier(classifier=network), fold.validation.scored()
    sampler = BalancedSampler(codes, batch_size=_NETWORK_BATCH, seed=fold.seed(cell.name))

    def batches(_: np.random.Generator, numbers: range) -> tuple[np.ndarray, np.ndarray]:
        rows = sampler.draw(numbers)
        return features[rows], codes[rows]

    loss, steps = keras.losses.SparseCategoricalCrossentropy(from_logits=True), settings.network_steps
    fold.fit(
        cell.name,
        Trainer(network, adam(_NETWORK_LEARNING_RATE), loss),
        batches,
        Schedule(steps=steps, check_every=max(1, steps // _NETWORK_CHECKS)),
        score=lambda: fitted.accuracy(fitted.scores(validation), validation),
    )
    return network


def moments(features: np.ndarray, *, standardise: bool) -> tuple[np.ndarray, np.ndarray]:
    """What to subtract and what to divide by."""
    if not standardise:
        return np.zeros_like(features[0]), np.ones_like(features[0])
    constant = np.ptp(features, axis=0) == 0
    return features.mean(axis=0), np.where(constant, 1, features.std(axis=0))
