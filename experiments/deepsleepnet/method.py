"""DeepSleepNet (Supratak et al., IEEE TNSRE 2017): two CNNs and bidirectional LSTMs, trained in two steps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from experiments.deepsleepnet.settings import PRESETS, Settings, protocol
from experiments.harness.experiment import Experiment, Trained
from experiments.harness.sampling import ConsecutiveBatches, ShuffledPasses
from experiments.harness.training import Schedule
from preprocessing.features.raw import RawEpochs
from preprocessing.stages import UNSCORED

if TYPE_CHECKING:
    import keras

    from experiments.harness.fold import Fold


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    branches = pretrain(fold, settings)
    yield fine_tune(fold, settings, branches)


def pretrain(fold: Fold, settings: Settings) -> keras.Model:
    """Step 1: the CNN branches learn from single epochs, with every stage equally common."""
    from keras_models.networks.deepsleepnet import build_deepsleepnet_cnn
    from keras_models.training.trainer import Trainer, adam, compile_forward

    seed = fold.reseed("pre-training")
    cnn = build_deepsleepnet_cnn(
        filters=settings.filters,
        stride=settings.stride,
        dropout=settings.dropout,
        l2=settings.l2,
        momentum=settings.momentum,
    )
    examples = oversample(fold.train.stages, np.random.default_rng(seed))
    passes = ShuffledPasses(examples, batch_size=settings.pretrain_batch_size, seed=seed)

    def batches(rng: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        positions = passes.draw(steps)
        return fold.train.take(positions), fold.train.stages[positions]

    def validate() -> float:
        return fold.validation.accuracy(fold.validation.map(predict, batch=64))

    steps = settings.pretrain_passes * passes.steps_per_pass
    steps = min(steps, settings.pretrain_max_steps or steps)
    optimizer = adam(settings.pretrain_learning_rate, decay_steps=steps if settings.cosine_decay else None)
    predict = compile_forward(cnn)
    fold.fit(
        "pre-training",
        Trainer(cnn, optimizer),
        batches,
        Schedule(steps=steps, check_every=passes.steps_per_pass, patience=settings.patience),
        score=validate if settings.validating_subjects else None,
    )
    return cnn.get_layer("branches")  # the temporary softmax is discarded


def oversample(stages: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Positions that raise each stage to the largest one's size: whole copies, then a random remainder."""
    members = [np.flatnonzero(stages == stage) for stage in np.unique(stages) if stage != UNSCORED]
    largest = max(map(len, members))
    return np.concatenate([np.resize(rng.permutation(positions), largest) for positions in members])


def fine_tune(fold: Fold, settings: Settings, branches: keras.Model) -> Trained:
    """Step 2: the whole network learns from one night at a time, and the branches at a lower rate."""
    from keras_models.networks.deepsleepnet import build_deepsleepnet
    from keras_models.night_model import build_night_model
    from keras_models.training.sequence_loss import sequence_cross_entropy
    from keras_models.training.stateful_trainer import StatefulTrainer
    from keras_models.training.trainer import adam, compile_forward

    # One copy trains, and carries its states from batch to batch. The other reads whole nights.
    rows, length = settings.batch_size, settings.sequence_epochs
    build = partial(
        build_deepsleepnet,
        branches,
        units=settings.units,
        sequence_epochs=length,
        dropout=settings.dropout,
        momentum=settings.momentum,
    )
    fold.reseed("fine-tuning")
    network = build(stateful_batch_size=rows)
    night_model = build_night_model(build())
    predict = compile_forward(night_model)

    nights = [cut_into_rows(range(part.start, part.stop), rows, length) for part in fold.train.stretches()]
    batches = ConsecutiveBatches(fold.train, nights, rows=rows, length=length)
    steps = settings.passes * batches.steps
    steps = min(steps, settings.max_steps or steps)
    optimizer = partial(adam, decay_steps=steps if settings.cosine_decay else None)
    trainer = StatefulTrainer(
        network,
        optimizer(settings.learning_rate),
        # The loss is a sum over a sequence's epochs, which matters for the clipping and the penalty.
        lambda stages, probabilities: length * sequence_cross_entropy(stages, probabilities),
        clip_norm=settings.clip_norm,
        layer_optimizers={"representation": optimizer(settings.cnn_learning_rate)},
    )

    def validate() -> float:
        night_model.set_weights(network.get_weights())
        return fold.validation.accuracy(fold.validation.map_stretches(predict))

    schedule = Schedule(steps=steps, check_every=batches.steps, patience=settings.patience)
    fold.fit(
        "fine-tuning", trainer, batches, schedule, score=validate if settings.validating_subjects else None
    )

    # Testing: each night in consecutive blocks, with the states carried as in training.
    night_model.set_weights(network.get_weights())
    return Trained(
        variant="deepsleepnet",
        probabilities=fold.test.map_stretches(predict),
        model=night_model,
        reads_context=True,
    )


def cut_into_rows(night: range, rows: int, length: int) -> list[range]:
    """Equal consecutive parts, each cut to whole sequences. A night too short for that fills fewer rows."""
    part = len(night) // rows
    if part < length:
        return [night[first : first + length] for first in range(0, len(night), length)]
    return [night[row * part :][: part - part % length] for row in range(rows)]


EXPERIMENT = Experiment(
    name="deepsleepnet",
    title="DeepSleepNet (Supratak et al., 2017)",
    variants=("deepsleepnet",),
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-20",
    protocol=protocol,
    features=lambda settings: RawEpochs(),
    train=train,
    rehearse=True,
)
