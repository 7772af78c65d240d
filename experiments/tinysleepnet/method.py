"""TinySleepNet (Supratak and Guo, EMBC 2020): a small CNN and one LSTM, trained on augmented nights.

This follows the authors' code. We did not have the paper's text, so the comments give no section numbers.
A value in a comment is the authors', and is the default of the setting beside it.
"""

from collections.abc import Iterator, Sequence
from functools import partial

from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from experiments.harness.short_cuts import shorten
from experiments.harness.training import Schedule
from experiments.scoring.agreement import accuracy, confusion_matrix, macro_f1
from experiments.tinysleepnet.augmentation import AugmentedNights
from experiments.tinysleepnet.settings import Settings
from keras_models.networks.tinysleepnet import build_tinysleepnet
from keras_models.night_model import build_night_model
from keras_models.trainer import Trainer, adam, compile_forward, sequence_cross_entropy


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    """`fold` holds raw epochs of one EEG channel: microvolts at 100 Hz, with no filter."""
    # The model. One copy trains, and carries its state from batch to batch. The other reads whole nights.
    build = partial(
        build_tinysleepnet,
        filters=settings.filters,  # 128
        stride=settings.stride,  # 6
        units=settings.units,  # 128
        dropout=settings.dropout,  # 0.5
        l2=settings.l2,  # 1e-3, on the convolutions
        momentum=settings.momentum,
        input_scale=settings.input_scale,
    )
    seed = fold.reseed("tinysleepnet")
    network = build(stateful_batch_size=settings.batch_size)
    night_model = build_night_model(build())
    predict = compile_forward(night_model)

    # Data augmentation: each of 200 passes shifts every night's signal, and skips a few epochs at its start.
    # A batch is the next 20 epochs of 15 nights.
    batches = AugmentedNights(fold.train, settings, seed=seed)

    # Training, in one step: Adam at 1e-4, clipped at 5. A weight of 1.5 on N1 replaces oversampling.
    loss = partial(sequence_cross_entropy, stage_weights=(1.0, settings.n1_weight, 1.0, 1.0, 1.0))
    optimizer = adam(settings.learning_rate)
    trainer = Trainer(network, optimizer, loss, clip_norm=settings.clip_norm, carry_state=True)

    # Validation follows each pass, and `is_better` chooses the checkpoint.
    def validate() -> tuple[float, float]:
        night_model.set_weights(network.get_weights())
        predicted = fold.validation.map_stretches(predict).argmax(axis=1)
        confusion = confusion_matrix(fold.validation.stages, predicted)
        return float(accuracy(confusion)), float(macro_f1(confusion))

    steps_per_pass = round(batches.steps / settings.passes)
    schedule = Schedule(
        steps=batches.steps, check_every=steps_per_pass, patience=settings.patience, replaces=is_better
    )
    schedule = shorten(schedule, trainer, max_steps=settings.max_steps, cosine_decay=settings.cosine_decay)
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
    """The checkpoint rule: the accuracy must rise, and the macro F1 must not fall."""
    new_accuracy, new_macro_f1 = new
    kept_accuracy, kept_macro_f1 = kept
    return new_accuracy > kept_accuracy and new_macro_f1 >= kept_macro_f1
