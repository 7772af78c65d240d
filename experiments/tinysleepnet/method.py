"""TinySleepNet (Supratak and Guo, EMBC 2020): a small CNN and one LSTM, trained on augmented nights."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from experiments.harness.experiment import Experiment, Trained
from experiments.harness.training import Schedule
from experiments.scoring.agreement import accuracy, confusion_matrix, macro_f1
from experiments.tinysleepnet.augmentation import AugmentedNights
from experiments.tinysleepnet.settings import PRESETS, Settings, protocol
from preprocessing.features.raw import RawEpochs

if TYPE_CHECKING:
    from experiments.harness.fold import Fold


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    from keras_models.networks.tinysleepnet import build_tinysleepnet
    from keras_models.night_model import build_night_model
    from keras_models.training.sequence_loss import sequence_cross_entropy
    from keras_models.training.stateful_trainer import StatefulTrainer
    from keras_models.training.trainer import adam, compile_forward

    # The model. One copy trains, and carries its state from batch to batch. The other reads whole nights.
    build = partial(
        build_tinysleepnet,
        filters=settings.filters,
        stride=settings.stride,
        units=settings.units,
        dropout=settings.dropout,
        l2=settings.l2,
        momentum=settings.momentum,
    )
    seed = fold.reseed("tinysleepnet")
    network = build(stateful_batch_size=settings.batch_size)
    night_model = build_night_model(build())
    predict = compile_forward(night_model)

    # Data augmentation: each pass shifts every night's signal, and skips a few epochs at its start.
    batches = AugmentedNights(fold.train, settings, seed=seed)

    # Training, in one step. A weight on N1 takes the place of oversampling.
    steps = min(batches.steps, settings.max_steps or batches.steps)
    trainer = StatefulTrainer(
        network,
        adam(settings.learning_rate, decay_steps=steps if settings.cosine_decay else None),
        partial(sequence_cross_entropy, stage_weights=(1.0, settings.n1_weight, 1.0, 1.0, 1.0)),
        clip_norm=settings.clip_norm,
    )

    def validate() -> tuple[float, float]:
        night_model.set_weights(network.get_weights())
        predicted = fold.validation.map_stretches(predict).argmax(axis=1)
        confusion = confusion_matrix(fold.validation.stages, predicted)
        return float(accuracy(confusion)), float(macro_f1(confusion))

    schedule = Schedule(
        steps=steps,
        check_every=round(batches.steps / settings.passes),
        patience=settings.patience,
        replaces=is_better,
    )
    fold.fit("tinysleepnet", trainer, batches, schedule, score=validate)

    # Testing: each night from its start, with the state carried throughout.
    night_model.set_weights(network.get_weights())
    yield Trained(
        variant="tinysleepnet",
        probabilities=fold.test.map_stretches(predict),
        model=night_model,
        reads_context=True,
    )


def is_better(new: Sequence[float], kept: Sequence[float]) -> bool:
    """The checkpoint rule, on (accuracy, macro F1): the first must rise, and the second must not fall."""
    return new[0] > kept[0] and new[1] >= kept[1]


EXPERIMENT = Experiment(
    name="tinysleepnet",
    title="TinySleepNet (Supratak and Guo, 2020)",
    variants=("tinysleepnet",),
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-20",
    protocol=protocol,
    features=lambda settings: RawEpochs(),
    train=train,
    rehearse=True,
)
