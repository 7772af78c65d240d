"""DeepSleepNet (Supratak et al., IEEE TNSRE 2017): two CNNs and bidirectional LSTMs, trained in two steps.

This follows the authors' code. We did not have the paper's text, so the comments give no section numbers.
A value in a comment is the authors', and is the default of the setting beside it.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import keras
import numpy as np

from experiments.deepsleepnet.settings import Settings
from experiments.harness.epochs import cut_windows
from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from experiments.harness.sampling import ConsecutiveBatches, ShuffledPasses
from experiments.harness.short_cuts import shorten
from experiments.harness.training import Schedule
from keras_models.networks.deepsleepnet import build_deepsleepnet, build_deepsleepnet_cnn
from keras_models.night_model import build_night_model
from keras_models.trainer import Trainer, adam, compile_forward, cross_entropy, sequence_cross_entropy
from preprocessing.stages import UNSCORED


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    """`fold` holds raw epochs of one EEG channel: microvolts at 100 Hz, with no filter."""
    branches = pretrain(fold, settings)
    night_model = fine_tune(fold, settings, branches)

    # Testing: each night in consecutive blocks, with the states carried as in training.
    yield Trained(
        variant="deepsleepnet",
        probabilities=fold.test.map_stretches(compile_forward(night_model)),
        model=night_model,
        reads_context=True,
    )


def pretrain(fold: Fold, settings: Settings) -> keras.Model:
    """Step 1: the CNN branches learn from single epochs, under a temporary softmax."""
    seed = fold.reseed("pre-training")
    cnn = build_deepsleepnet_cnn(
        filters=settings.filters,  # 64
        stride=settings.stride,  # 6
        dropout=settings.dropout,  # 0.5
        l2=settings.l2,  # 1e-3, on the first convolutions
        momentum=settings.momentum,  # 0.999
    )

    # Every stage is made equally common, and the epochs come in shuffled batches of 100.
    examples = oversample(fold.train.stages, np.random.default_rng(seed))
    passes = ShuffledPasses(examples, batch_size=settings.pretrain_batch_size, seed=seed)

    def batches(_: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        positions = passes.draw(steps)
        return fold.train.take(positions), fold.train.stages[positions]

    # Adam at 1e-4, for 100 passes.
    trainer = Trainer(cnn, adam(settings.pretrain_learning_rate), cross_entropy)
    steps = settings.pretrain_passes * passes.steps_per_pass
    schedule = Schedule(steps=steps, check_every=passes.steps_per_pass, patience=settings.patience)
    schedule = shorten(
        schedule, trainer, max_steps=settings.pretrain_max_steps, cosine_decay=settings.cosine_decay
    )

    # The authors have no validation subjects, and keep the last weights.
    predict = compile_forward(cnn)

    def validate() -> float:
        return fold.validation.accuracy(fold.validation.map(predict, batch=64))

    score = validate if settings.validating_subjects else None
    fold.fit("pre-training", trainer, batches, schedule, score=score)
    return cnn.get_layer("branches")  # the temporary softmax is discarded


def oversample(stages: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Positions that raise each stage to the largest one's size: whole copies, then a random remainder."""
    by_stage = [np.flatnonzero(stages == stage) for stage in np.unique(stages) if stage != UNSCORED]
    largest = max(len(positions) for positions in by_stage)
    return np.concatenate([np.resize(rng.permutation(positions), largest) for positions in by_stage])


def fine_tune(fold: Fold, settings: Settings, branches: keras.Model) -> keras.Model:
    """Step 2: the whole network learns from one night at a time. Returns its form for whole nights."""
    # One copy trains, and carries its states from batch to batch. The other reads whole nights.
    build = partial(
        build_deepsleepnet,
        branches,
        units=settings.units,  # 512
        sequence_epochs=settings.sequence_epochs,  # 25
        dropout=settings.dropout,
        momentum=settings.momentum,
    )
    fold.reseed("fine-tuning")
    network = build(stateful_batch_size=settings.batch_size)
    night_model = build_night_model(build())

    # A night is cut into 10 rows, and a batch is the next 25 epochs of each.
    rows = settings.batch_size
    length = settings.sequence_epochs
    nights = [cut_into_rows(night, rows, length) for night in fold.train.stretches()]
    batches = ConsecutiveBatches(fold.train, nights, rows=rows, length=length)

    # The loss is a sum over a sequence's epochs, which matters for the clipping and the penalty.
    def loss(stages: Any, probabilities: Any) -> Any:
        return length * sequence_cross_entropy(stages, probabilities)

    # Adam starts afresh for 200 passes: at 1e-6 for the branches, and at 1e-4 for the rest.
    trainer = Trainer(
        network,
        adam(settings.learning_rate),
        loss,
        layer_optimizers={"representation": adam(settings.cnn_learning_rate)},
        clip_norm=settings.clip_norm,  # 10
        carry_state=True,
    )
    steps = settings.passes * batches.steps
    schedule = Schedule(steps=steps, check_every=batches.steps, patience=settings.patience)
    schedule = shorten(schedule, trainer, max_steps=settings.max_steps, cosine_decay=settings.cosine_decay)

    # Again, the authors keep the last weights.
    predict = compile_forward(night_model)

    def validate() -> float:
        night_model.set_weights(network.get_weights())
        return fold.validation.accuracy(fold.validation.map_stretches(predict))

    score = validate if settings.validating_subjects else None
    fold.fit("fine-tuning", trainer, batches, schedule, score=score)
    night_model.set_weights(network.get_weights())
    return night_model


def cut_into_rows(night: slice, rows: int, length: int) -> list[range]:
    """Equal consecutive parts, each cut to whole sequences. A night too short for that fills fewer rows."""
    part = (night.stop - night.start) // rows
    if part < length:
        windows = cut_windows([night], length, step=length, overhang="repeat")
    else:
        windows = cut_windows([night], part - part % length, step=part)[:rows]
    return [range(window[0], window[-1] + 1) for window in windows]
