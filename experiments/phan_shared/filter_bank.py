"""From spectrograms to a network's input: learn a filter bank or take the triangular one, and z-score."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from experiments.harness.data.feature_store import release_features
from experiments.harness.epochs import Epochs
from experiments.harness.sampling import BalancedSampler
from experiments.harness.training import Batches, Schedule
from experiments.phan_shared.images import Images
from experiments.phan_shared.settings import PhanSettings
from experiments.phan_shared.training import count_steps
from preprocessing.features.spectrogram import BINS, triangular_bank
from preprocessing.options import AROUND_BED_TRIMS

if TYPE_CHECKING:
    from experiments.harness.fold import Fold
    from keras_models.training.trainer import Trainer

METHOD_VERSION = 2  # raise it when training changes, so that cached banks are not reused
STEPS_PER_CALL = 100
SHORT_BANK_STEPS = 1000  # up to here, compiling the fast path takes longer than it saves


def make_images(fold: Fold, settings: PhanSettings, *, learned: bool) -> Images:
    """The bank is applied to the decibels, and each band is z-scored by the training subjects."""
    from scipy.special import expit

    from keras_models.networks.phan_shared import build_front_end

    banks, logits = {"bank": triangular_bank(BINS, settings.bands)}, None
    if learned:
        initial, logits = learn_filter_bank(fold, settings)
        banks = {"bank": banks["bank"] * expit(logits), "untrained_bank": banks["bank"] * expit(initial)}
    parts = fold.train.scored(), fold.validation.scored(), fold.test
    bands = [part.map(lambda spectra: spectra @ banks["bank"]) for part in parts]
    release_features(fold.train.store)
    frames = bands[0].reshape(-1, settings.bands)
    mean = frames.mean(axis=0, dtype=np.float64)
    squares = np.einsum("nb,nb->b", frames, frames, dtype=np.float64)  # `var` would copy them in float64
    variance = np.maximum(squares / len(frames) - mean**2, 1e-6)
    deviation = np.sqrt(variance).astype(np.float32)
    for images in bands:
        images -= mean.astype(np.float32)
        images /= deviation
    train, validation, test = (part.with_features(images) for part, images in zip(parts, bands, strict=True))
    # Cosines over frequency, of 0, 1, 2… half cycles: a gain, a tilt, then ripples.
    curves = [db * np.cos(np.linspace(0, k * np.pi, BINS)) for k, db in enumerate(settings.jitter_db)]
    return Images(
        train=train,
        validation=validation,
        test=test,
        banks=banks,
        jitter=np.array(curves, np.float32) @ banks["bank"] / deviation,
        front_end=build_front_end(logits=logits, mean=mean, variance=variance),
    )


def learn_filter_bank(fold: Fold, settings: PhanSettings) -> tuple[np.ndarray, np.ndarray]:
    """W before and after a DNN's training on the 2 s frames of every subject but the test's."""
    epochs, size = fold.development.scored(), settings.batch_size
    if settings.bank_in_bed and fold.dataset.trim in AROUND_BED_TRIMS:
        epochs = fold.retrim(epochs, "in-bed")
    frames = len(epochs) * epochs.store.shape[1]
    steps = count_steps(frames, batch_size=size, passes=settings.bank_passes, most=settings.bank_max_steps)
    schedule = Schedule(steps=steps, check_every=min(-(-steps // 15), 5000), steps_per_call=STEPS_PER_CALL)

    def train() -> dict[str, np.ndarray]:
        batches = frame_batches(epochs, size, seed=fold.reseed("filter-bank"))
        trainer = build_bank_trainer(settings, steps)
        logits = trainer.model.get_layer("filter_bank").logits
        initial = logits.numpy()
        fold.fit("filter-bank", trainer, batches, schedule)
        return {"initial": initial, "learned": logits.numpy(), "curve": fold.curves["filter-bank"]}

    network = settings.bands, settings.bank_units, settings.bank_dropout
    recipe = size, steps, settings.bank_learning_rate, settings.bank_boost, settings.cosine_decay
    trained = fold.reuse("filter-bank", [METHOD_VERSION, epochs.fingerprint(), network, recipe], train)
    fold.curves["filter-bank"] = trained["curve"]
    return trained["initial"], trained["learned"]


def build_bank_trainer(settings: PhanSettings, steps: int) -> Trainer:
    from keras_models.fast.dense import FilterBankTrainer
    from keras_models.networks.phan_shared import build_filter_bank_dnn
    from keras_models.training.trainer import Trainer, adam

    network = build_filter_bank_dnn(
        bands=settings.bands, units=settings.bank_units, dropout=settings.bank_dropout, as_author=True
    )
    optimizer = adam(
        settings.bank_learning_rate,
        decay_steps=steps if settings.cosine_decay else None,
        boosts={"logits": settings.bank_boost},
    )
    return (FilterBankTrainer if steps > SHORT_BANK_STEPS else Trainer)(network, optimizer)


def frame_batches(epochs: Epochs, batch_size: int, *, seed: int) -> Batches:
    """Balanced batches of single frames, each with its epoch's label."""
    frames = epochs.store.shape[1]
    sampler = BalancedSampler(np.repeat(epochs.stages, frames), batch_size=batch_size, seed=seed)

    def batches(_: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        epoch, frame = np.divmod(sampler.draw(steps), frames)
        return epochs.store[epochs.rows[epoch], frame], epochs.stages[epoch]

    return batches
