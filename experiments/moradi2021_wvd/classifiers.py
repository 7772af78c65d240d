"""A fitted cell of the grid, and the classifiers that section 4.3 names beside the SVM."""

from dataclasses import dataclass

import keras
import numpy as np
from scipy.special import log_softmax

from experiments.harness.epochs import Epochs
from experiments.harness.fold import Fold
from experiments.harness.sampling import BalancedSampler
from experiments.harness.training import Schedule
from experiments.moradi2021_wvd.settings import Settings
from experiments.moradi2021_wvd.variants import Cell, to_stages
from keras_models.heads.discriminant import fit_discriminant
from keras_models.heads.kernel_svm import KernelSvm
from keras_models.layers.decisions.stage_probabilities import StageProbabilities
from keras_models.layers.features.select_features import SelectFeatures
from keras_models.networks.moradi2021_wvd import build_feature_cnn, build_pattern_net
from keras_models.trainer import Trainer, adam

_ROWS_AT_ONCE = 1024
_SHARPNESSES = np.geomspace(0.5, 50, 21)  # in units of the usual gap from the best score to the worst
_NETWORK_BATCH = 64
_NETWORK_LEARNING_RATE = 3e-3
_NETWORK_CHECKS = 20


def sample_epochs(epochs: Epochs, most: int, seed: int) -> Epochs:
    """The scored epochs or, of more than `most`, a random sample: NCA and SVMs cost their number squared."""
    scored = epochs.scored()
    order = np.random.default_rng(seed).permutation(len(scored))
    return scored.select(np.sort(order[:most]))


def moments(features: np.ndarray, *, standardise: bool) -> tuple[np.ndarray, np.ndarray]:
    """What to subtract and what to divide by."""
    if not standardise:
        return np.zeros_like(features[0]), np.ones_like(features[0])
    constant = np.ptp(features, axis=0) == 0
    return features.mean(axis=0), np.where(constant, 1, features.std(axis=0))


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The features that a cell reads, and their scaling."""

    image: int  # the distribution's place
    columns: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return (rows[:, self.image, self.columns] - self.mean) / self.deviation

    def to_layer(self) -> SelectFeatures:
        """The same for a saved model, which reads one image."""
        layer = SelectFeatures(columns=self.columns.tolist(), name="selection")
        layer.build((None, self.columns.max() + 1))
        layer.set_weights([self.mean, self.deviation])
        return layer


@dataclass(frozen=True, kw_only=True)
class FittedCell:
    """From a backbone's features to a score for each of `classes`."""

    cell: Cell
    selection: Selection
    classifier: KernelSvm | keras.Layer
    classes: np.ndarray
    nca_weights: np.ndarray | None = None  # of the whole layer; None if all its features are kept
    seconds: float = 0.0  # to fit the classifier

    @property
    def converged(self) -> bool:
        return getattr(self.classifier, "converged", True)

    def scores(self, epochs: Epochs) -> np.ndarray:
        def classify(rows: np.ndarray) -> np.ndarray:
            return np.asarray(self.classifier(self.selection(rows)))

        return epochs.map(classify, batch=_ROWS_AT_ONCE)

    def to_layers(self) -> list[keras.Layer]:
        """`scores`, for a saved model."""
        classifier = self.classifier
        if isinstance(classifier, KernelSvm):
            classifier = classifier.to_layer()
        return [self.selection.to_layer(), classifier]

    def predict(self, scores: np.ndarray) -> np.ndarray:
        return self.classes[scores.argmax(axis=1)]

    def accuracy(self, scores: np.ndarray, scored: Epochs) -> float:
        """On the five stages."""
        return float(np.mean(to_stages(self.predict(scores)) == scored.stages))

    def calibrate(self, scores: np.ndarray, expert_classes: np.ndarray) -> keras.Layer:
        """A layer that makes probabilities as sharp as suits these validation scores. No winner moves."""
        usual_gap = float(np.median(np.ptp(scores, axis=1)))
        tried = _SHARPNESSES / (usual_gap or 1.0)
        log_probabilities = log_softmax(tried[:, None, None] * scores, axis=2)
        is_truth = expert_classes[:, None] == self.classes
        likelihoods = log_probabilities[:, is_truth].sum(axis=1)
        return StageProbabilities(
            stages=to_stages(self.classes).tolist(), sharpness=tried[likelihoods.argmax()]
        )


def fit_other_classifier(
    fold: Fold, settings: Settings, cell: Cell, selection: Selection, features: np.ndarray, labels: np.ndarray
) -> keras.Layer:
    """LDA, or a network trained by Adam on balanced batches. The best validation accuracy is kept."""
    if settings.classifier == "lda":
        return fit_discriminant(features, labels)

    seed = fold.reseed(cell.name)
    classes, codes = np.unique(labels, return_inverse=True)
    build = build_feature_cnn if settings.classifier == "cnn" else build_pattern_net
    network = build(features=features.shape[1], classes=len(classes))
    sampler = BalancedSampler(codes, batch_size=_NETWORK_BATCH, seed=seed)

    def batches(_: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        rows = sampler.draw(steps)
        return features[rows], codes[rows]

    fitted = FittedCell(cell=cell, selection=selection, classifier=network, classes=classes)
    validation = fold.validation.scored()

    def validate() -> float:
        return fitted.accuracy(fitted.scores(validation), validation)

    loss = keras.losses.SparseCategoricalCrossentropy(from_logits=True)
    trainer = Trainer(network, adam(_NETWORK_LEARNING_RATE), loss)
    check_every = max(1, settings.network_steps // _NETWORK_CHECKS)
    schedule = Schedule(steps=settings.network_steps, check_every=check_every)
    fold.fit(cell.name, trainer, batches, schedule, score=validate)
    return network
