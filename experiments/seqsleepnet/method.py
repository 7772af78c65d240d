"""SeqSleepNet (Phan et al., IEEE TNSRE 2019): one RNN over an epoch's frames, and another over the epochs."""

from collections.abc import Iterator, Sequence

import numpy as np

from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from experiments.harness.sampling import ShuffledPasses
from experiments.harness.training import Schedule
from experiments.phan_shared.sequences import (
    compile_windows,
    cut_training_windows,
    find_filters,
    measure_frames,
    window_accuracy,
)
from experiments.seqsleepnet.settings import Settings, choose_features, choose_raw_epochs, list_signals
from keras_models.networks.seqsleepnet import build_seqsleepnet, build_seqsleepnet_night_model
from keras_models.trainer import Trainer, adam, compile_forward, sequence_cross_entropy


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    for variant in variants:
        yield train_variant(fold, settings, variant)


def train_variant(fold: Fold, settings: Settings, variant: str) -> Trained:
    # The input: a log spectrogram of each signal, z-scored for each frequency by the training subjects.
    channels = len(list_signals(settings, variant))
    mean, variance = measure_frames(fold.train)

    def arrange(spectrograms: np.ndarray) -> np.ndarray:
        """This variant's signals, as `[..., channels, frames, bins]`."""
        return np.moveaxis(spectrograms[..., :channels], -1, -3)

    # The network: filter banks, an RNN with attention over the frames, and an RNN over the epochs.
    seed = fold.reseed(variant)
    network = build_seqsleepnet(
        channels=channels,
        sequence_epochs=settings.sequence_epochs,
        bands=settings.bands,
        units=settings.units,
        attention_size=settings.attention_size,
        dropout=settings.dropout,
        l2=settings.l2 / settings.batch_size,  # the authors' loss is a sum over the batch, and ours a mean
        z_score=(mean.T[:channels], variance.T[:channels]),
    )
    night_model = build_seqsleepnet_night_model(network, raw=False)

    # The training examples are all windows of L consecutive epochs. They are shuffled once.
    windows = cut_training_windows(fold.train, settings.sequence_epochs)
    passes = ShuffledPasses(
        np.arange(len(windows)), batch_size=settings.batch_size, seed=seed, reshuffle=False
    )

    def batches(rng: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        positions = windows[passes.draw(steps)]
        return arrange(fold.train.take(positions)), fold.train.stages[positions]

    # Training keeps the checkpoint with the best validation accuracy before fusion; of equals, the last.
    stage_windows = compile_windows(night_model)

    def validate() -> float:
        return window_accuracy(fold.validation, lambda night: stage_windows(arrange(night)))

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
    fold.fit(variant, Trainer(network, optimizer, sequence_cross_entropy), batches, schedule, score=validate)

    # Testing: each epoch lies in up to L windows, whose decisions are multiplied.
    stage_night = compile_forward(night_model)
    probabilities = fold.test.map_stretches(lambda night: stage_night(arrange(night)))

    saved_model = build_seqsleepnet_night_model(
        network,
        taps=find_filters(fold, choose_features(settings))[:channels],
        signals_last=settings.chooses_signals,
    )
    return Trained(
        variant=variant,
        probabilities=probabilities,
        model=saved_model,
        features=choose_raw_epochs(settings, variant),
        reads_context=True,
    )
