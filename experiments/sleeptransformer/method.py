"""SleepTransformer (Phan et al., IEEE TBME 2022): one transformer over frames, and another over epochs."""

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
from experiments.sleeptransformer.settings import Settings, choose_features
from keras_models.networks.sleeptransformer import build_sleeptransformer, build_sleeptransformer_night_model
from keras_models.trainer import Trainer, adam, compile_forward, sequence_cross_entropy
from preprocessing.features.raw import RawEpochs

VALIDATION_STEP = 10


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    # The input: each epoch's log spectrogram, z-scored for each frequency by the training subjects.
    z_score = measure_frames(fold.train)

    # The network: a transformer over the frames, attention that pools them, and one over the epochs.
    seed = fold.reseed("sleeptransformer")
    network = build_sleeptransformer(
        channels=len(settings.signals),
        sequence_epochs=settings.sequence_epochs,
        epoch_blocks=settings.epoch_blocks,
        sequence_blocks=settings.sequence_blocks,
        heads=settings.heads,
        feed_forward_units=settings.feed_forward_units,
        attention_size=settings.attention_size,
        dense_units=settings.dense_units,
        dropout=settings.dropout,
        l2=settings.l2 / settings.batch_size,  # the authors' loss is a sum over the batch, and ours a mean
        z_score=z_score,
    )
    night_model = build_sleeptransformer_night_model(network, raw=False)

    # The training examples are all windows of L consecutive epochs, with no balancing or augmentation.
    windows = cut_training_windows(fold.train, settings.sequence_epochs)
    passes = ShuffledPasses(np.arange(len(windows)), batch_size=settings.batch_size, seed=seed)

    def batches(rng: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        positions = windows[passes.draw(steps)]
        return fold.train.take(positions), fold.train.stages[positions]

    # Training keeps the checkpoint that is best on every tenth validation window; of equals, the last.
    stage_windows = compile_windows(night_model)

    def validate() -> float:
        return window_accuracy(fold.validation, stage_windows, step=VALIDATION_STEP)

    steps = settings.passes * passes.steps_per_pass
    steps = min(steps, settings.max_steps or steps)
    optimizer = adam(settings.learning_rate, decay_steps=steps if settings.cosine_decay else None)
    schedule = Schedule(
        steps=steps,
        check_every=settings.validate_every,
        steps_per_call=5,
        patience=settings.patience,
        patience_from_step=settings.patience_from_step,
        replaces=lambda new, kept: new[0] >= kept[0],
    )
    trainer = Trainer(network, optimizer, sequence_cross_entropy)
    fold.fit("sleeptransformer", trainer, batches, schedule, score=validate)

    # Testing: each epoch lies in up to L windows, whose log probabilities are summed.
    taps = find_filters(fold, choose_features(settings))
    yield Trained(
        variant="sleeptransformer",
        probabilities=fold.test.map_stretches(compile_forward(night_model)),
        model=build_sleeptransformer_night_model(network, taps=taps),
        features=RawEpochs(signals=settings.signals),
        reads_context=True,
    )
