"""SeqSleepNet (Phan et al., IEEE TNSRE 2019): one RNN over an epoch's frames, and another over the epochs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from experiments.harness.experiment import Experiment, Trained
from experiments.harness.sampling import ShuffledPasses
from experiments.harness.training import Schedule
from experiments.seqsleepnet.settings import PRESETS, WITH_EOG, Settings, protocol
from preprocessing.errors import InputError
from preprocessing.features.raw import RawEpochs, RawEpochsWithEog
from preprocessing.features.spectrogram import FilteredSpectrogram
from preprocessing.stages import UNSCORED

if TYPE_CHECKING:
    from experiments.harness.epochs import Epochs
    from experiments.harness.fold import Fold


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    for variant in variants:
        yield train_variant(fold, settings, variant)


def train_variant(fold: Fold, settings: Settings, variant: str) -> Trained:
    import keras

    from keras_models.networks.seqsleepnet import build_seqsleepnet, build_seqsleepnet_night_model
    from keras_models.training.recurrent_trainer import RecurrentTrainer
    from keras_models.training.sequence_loss import sequence_cross_entropy
    from keras_models.training.trainer import adam, compile_forward

    channels, length = 2 if variant == WITH_EOG else 1, settings.sequence_epochs

    # The training examples are all windows of L consecutive epochs. They are shuffled once.
    seed = fold.reseed(variant)
    passes = ShuffledPasses(
        window_starts(fold.train, length), batch_size=settings.batch_size, seed=seed, reshuffle=False
    )

    def batches(rng: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        positions = passes.draw(steps)[..., None] + np.arange(length)
        return fold.train.take(positions)[..., :channels, :, :], fold.train.stages[positions]

    # The network. Its input is z-scored, for each channel and frequency, by the training subjects.
    mean, variance = frame_statistics(fold.train)
    network = build_seqsleepnet(
        channels=channels,
        sequence_epochs=length,
        bands=settings.bands,
        units=settings.units,
        attention_size=settings.attention_size,
        dropout=settings.dropout,
        l2=settings.l2 / settings.batch_size,  # the authors' loss is a sum over the batch, and ours a mean
        z_score=(mean[:channels], variance[:channels]),
    )
    night = build_seqsleepnet_night_model(network, raw=False)
    score_windows = compile_forward(keras.Model(night.input, night.get_layer("fusion").input[0]))

    # Training keeps the checkpoint with the best validation accuracy before fusion; of equals, the last.
    steps = settings.passes * passes.steps_per_pass
    steps = min(steps, settings.max_steps or steps)
    optimizer = adam(settings.learning_rate, decay_steps=steps if settings.cosine_decay else None)
    schedule = Schedule(
        steps=steps,
        check_every=settings.validate_every,
        steps_per_call=5,
        patience=settings.patience,
        replaces=lambda new, kept: new[0] >= kept[0],
    )
    fold.fit(
        variant,
        RecurrentTrainer(network, optimizer, sequence_cross_entropy),
        batches,
        schedule,
        score=lambda: window_accuracy(fold.validation, lambda images: score_windows(images[:, :channels])),
    )

    # Testing: each epoch lies in up to L windows, whose decisions are multiplied.
    predict = compile_forward(night)
    return Trained(
        variant=variant,
        probabilities=fold.test.map_stretches(lambda images: predict(images[:, :channels])),
        model=build_seqsleepnet_night_model(network),
        features=RawEpochsWithEog() if variant == WITH_EOG else RawEpochs(),
        reads_context=True,
    )


def window_starts(epochs: Epochs, length: int) -> np.ndarray:
    """The first position of every window that spans neither two nights nor a gap."""
    starts = np.concatenate([np.arange(part.start, part.stop - length + 1) for part in epochs.stretches()])
    if len(starts) < 2:
        raise InputError(
            f"SeqSleepNet trains on sequences of {length} consecutive epochs, and the training nights hold "
            f"{len(starts)}. Give it longer recordings, or lower the setting sequence_epochs."
        )
    return starts


def frame_statistics(epochs: Epochs) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance `[channels, bins]` of all frames."""

    def moments(images: np.ndarray) -> np.ndarray:
        return np.stack([images.mean(axis=2, dtype=float), np.square(images).mean(axis=2, dtype=float)])

    parts = [slice(first, first + 256) for first in range(0, len(epochs), 256)]
    mean, square = np.sum([moments(epochs.take(part)).sum(axis=1) for part in parts], axis=0) / len(epochs)
    return mean, square - mean**2


def window_accuracy(epochs: Epochs, score_windows: Callable[[np.ndarray], np.ndarray]) -> float:
    """The accuracy at all positions of all windows. `score_windows` gives a night's `[windows, L, 5]`."""
    hits = []
    for part in epochs.stretches():
        stages = epochs.stages[part]
        predicted = score_windows(epochs.take(part)).argmax(axis=-1)[:, : len(stages)]
        expert = np.lib.stride_tricks.sliding_window_view(stages, predicted.shape[1])
        hits.append((predicted == expert)[expert != UNSCORED])
    return float(np.concatenate(hits).mean())


EXPERIMENT = Experiment(
    name="seqsleepnet",
    title="SeqSleepNet (Phan et al., 2019)",
    variants=("seqsleepnet",),
    on_request={WITH_EOG: {"eog": True}},
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-20",
    protocol=protocol,
    features=lambda settings: FilteredSpectrogram(eog=settings.eog),
    train=train,
    rehearse=True,
)
