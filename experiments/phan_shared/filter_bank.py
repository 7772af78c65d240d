"""The filter bank: sections II-A and II-C of Phan's CNN paper, which are II-A and III of his RNN paper.

Numbers of sections and equations are the CNN paper's. A value in a comment is the paper's, and is the
default of the setting beside it. The DNN's layers are in keras_models/networks/phan_shared.py.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit as sigmoid

from experiments.harness.epochs import Epochs
from experiments.harness.fold import Fold
from experiments.harness.sampling import BalancedSampler
from experiments.harness.training import Batches
from experiments.phan_shared.fitting import Images, fit_bank_dnn
from experiments.phan_shared.protocol import select_in_bed
from experiments.phan_shared.settings import PhanSettings
from keras_models.networks.phan_shared import build_filter_bank_dnn, build_front_end
from keras_models.trainer import Trainer, adam, cross_entropy
from preprocessing.features.spectrogram import BINS, triangular_bank


@dataclass(frozen=True, kw_only=True)
class FilterBank:
    filters: np.ndarray  # [F bins, M bands]
    weights: np.ndarray | None = None  # W of equation 7, if the bank was learned
    untrained_filters: np.ndarray | None = None  # the same bank before the DNN's training

    def details(self) -> dict[str, np.ndarray]:
        """What a run keeps for Figure 4."""
        if self.untrained_filters is None:
            return {"bank": self.filters}
        return {"bank": self.filters, "untrained_bank": self.untrained_filters}


def make_triangular_bank(settings: PhanSettings) -> FilterBank:
    """II-A, Figure 4a: M = 20 triangles, linearly spaced from 0 to 50 Hz, that overlap by half."""
    return FilterBank(filters=triangular_bank(BINS, settings.bands))


def learn_filter_bank(fold: Fold, settings: PhanSettings) -> FilterBank:
    """II-C, Figure 4c: a DNN learns to stage single frames, and its first layer is the bank."""
    # III-B: the DNN trains on all 19 subjects outside the test. It has no validation set.
    epochs = fold.development.scored()
    if settings.bank_in_bed:  # the RNN paper's IV-D: its Setting 2 uses the banks of Setting 1
        epochs = select_in_bed(epochs, fold.dataset)

    # Figure 3: the filter-bank layer h = x W_fb (equation 6), three ReLU layers, and a softmax layer.
    seed = fold.reseed("filter-bank")
    dnn = build_filter_bank_dnn(
        bands=settings.bands,  # M = 20
        units=settings.bank_units,  # Table Ib: 512, 256 and 512
        dropout=settings.bank_dropout,  # Table Ib: 0.2 after each of those, and none on the bank
        as_author=True,  # the paper gives no initial weights, so they are those of Phan's later code
    )
    bank_layer = dnn.get_layer("filter_bank")
    untrained_weights = bank_layer.logits.numpy()

    # The DNN minimises the cross-entropy of equation 5, without its L2 term.
    # III-C: Adam at 1e-4, for 200 passes over the frames, in balanced batches of 200.
    trainer = Trainer(dnn, adam(settings.bank_learning_rate), cross_entropy)
    batches = frame_batches(epochs, settings.batch_size, seed=seed)
    frames = len(epochs) * epochs.store.shape[1]
    steps = settings.bank_passes * max(1, frames // settings.batch_size)
    fit_bank_dnn(fold, trainer, batches, steps, trained_on=epochs, settings=settings)

    # Only the first layer is kept.
    weights = bank_layer.logits.numpy()
    return FilterBank(
        filters=constrain(weights), weights=weights, untrained_filters=constrain(untrained_weights)
    )


def constrain(weights: np.ndarray) -> np.ndarray:
    """Equation 7: W_fb = f+(W) ⊙ S. The DNN's filter-bank layer computes the same while it trains."""
    non_negative = sigmoid(weights)  # f+(W)
    shape_matrix = triangular_bank(*weights.shape)  # S, Figure 4b: it keeps bands limited and in order
    return non_negative * shape_matrix


def frame_batches(epochs: Epochs, batch_size: int, *, seed: int) -> Batches:
    """II-C: the DNN's examples are the spectra of single 2 s frames, each with its epoch's label."""
    frames_per_epoch = epochs.store.shape[1]
    frame_stages = np.repeat(epochs.stages, frames_per_epoch)
    sampler = BalancedSampler(frame_stages, batch_size=batch_size, seed=seed)  # equally many of each stage

    def batches(_: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        epoch, frame = np.divmod(sampler.draw(steps), frames_per_epoch)
        return epochs.store[epochs.rows[epoch], frame], epochs.stages[epoch]

    return batches


def make_images(bank: FilterBank, train: Epochs, validation: Epochs, test: Epochs) -> Images:
    """II-A: the bank smooths each log-power spectrum along frequency, from F = 129 bins to M = 20 bands."""

    def apply_bank(spectra: np.ndarray) -> np.ndarray:
        return spectra @ bank.filters

    train_images = train.map(apply_bank)
    validation_images = validation.map(apply_bank)
    test_images = test.map(apply_bank)

    # The paper is silent here. As in the author's code, each band is z-scored by the training subjects.
    mean, variance = measure_bands(train_images)
    deviation = np.sqrt(variance).astype(np.float32)
    for images in (train_images, validation_images, test_images):
        images -= mean.astype(np.float32)
        images /= deviation

    return Images(
        train=train.with_features(train_images),
        validation=validation.with_features(validation_images),
        test=test.with_features(test_images),
        z_scored_filters=bank.filters / deviation,
        front_end=build_front_end(logits=bank.weights, mean=mean, variance=variance),
    )


def measure_bands(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of each band, over all frames."""
    frames = images.reshape(-1, images.shape[-1])
    mean = frames.mean(axis=0, dtype=np.float64)
    sum_of_squares = np.einsum("nb,nb->b", frames, frames, dtype=np.float64)  # `var` would copy the frames
    variance = sum_of_squares / len(frames) - mean**2
    return mean, np.maximum(variance, 1e-6)


def image_batches(images: Epochs, batch_size: int, *, seed: int) -> Batches:
    """III-C: random batches of whole images, with equally many of each stage."""
    sampler = BalancedSampler(images.stages, batch_size=batch_size, seed=seed)

    def batches(_: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        positions = sampler.draw(steps)
        return images.take(positions), images.stages[positions]

    return batches
