"""Lekah et al. (2021): a two-branch CNN, two GRU encoder-decoders on it, and SleepEEGNet, their aim.

The comments give the sections of Lekah et al. What they leave out follows SleepEEGNet's released code.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from experiments.harness.epochs import Epochs
from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from experiments.harness.training import Batches
from experiments.lekah_seq2seq.fitting import build_optimiser, hide_labels, plan_training, start_pretrained
from experiments.lekah_seq2seq.sequence_batches import SequenceBatches
from experiments.lekah_seq2seq.settings import Settings
from experiments.lekah_seq2seq.smote import Smote
from experiments.scoring.agreement import confusion_matrix, macro_f1
from keras_models import networks
from keras_models.losses import BalancedCrossEntropy, MeanFalseError, StageSquaredError
from keras_models.trainer import Trainer, compile_forward
from keras_models.training.trainer import Loss
from preprocessing.stages import UNSCORED


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    """3.1: `fold` holds raw epochs of Fpz-Cz. 3.2: the harness calls this for each of 20 folds."""
    # 5: only SleepEEGNet oversamples the rare stages.
    smote = None
    if any(settings.for_variant(variant).balancing == "smote" for variant in variants):
        smote = Smote(fold.train.take, fold.train.stages, share=settings.smote_share)
    for variant in variants:
        yield train_variant(fold, settings.for_variant(variant), variant, smote)


def train_variant(fold: Fold, settings: Settings, variant: str, smote: Smote | None) -> Trained:
    # 3.2: batches of 20 sequences of 10 epochs.
    sequences = SequenceBatches(
        fold.train,
        length=settings.sequence_epochs,
        seed=fold.seed(variant),
        balanced=settings.balancing == "sampling",
        smote=smote if settings.balancing == "smote" else None,
    )

    # 3.3.1: a CNN with a branch of short filters and a branch of long ones. It standardises each epoch.
    fold.reseed(variant)
    cnn = networks.build_two_branch_cnn(
        first_filters=settings.first_filters, filters=settings.filters, dropout=settings.dropout
    )

    # 3.3.2 and 3.3.3: the encoder and the decoder.
    network = build_network(variant, cnn, settings)
    start_pretrained(cnn, fold, settings)
    night_model = network
    if variant != "cnn":
        night_model = networks.build_night_model(network)
    predict = compile_forward(night_model)

    # 4: RMSProp makes 10 passes on the mean squared error.
    # 5: SleepEEGNet makes 120 on a loss of its own, while its decoder reads the expert's stages.
    taught = network
    if variant == "sleepeegnet":
        taught = networks.build_teacher_forced(network)
    trainer = Trainer(taught, build_optimiser(taught, settings), build_loss(taught, settings))
    steps = math.ceil(settings.passes * sequences.count / settings.batch_sequences)

    # The checkpoint is chosen on validation subjects, whose labels the decoder does not see.
    def validate() -> float:
        predicted = fold.validation.map_stretches(predict).argmax(axis=1)
        return float(macro_f1(confusion_matrix(fold.validation.stages, predicted)))

    batches = make_batches(variant, sequences, settings)
    fold.fit(variant, trainer, batches, plan_training(steps, trainer, settings), score=validate)

    # 3.4: the test epochs are staged without their labels.
    return Trained(
        variant=variant,
        probabilities=fold.test.map_stretches(predict),
        model=night_model,
        reads_context=variant != "cnn",
        details=record_attention(network, fold.test) if variant == "sleepeegnet" else {},
    )


def build_network(variant: str, cnn: keras.Model, settings: Settings) -> keras.Model:
    """3.3: what follows the CNN."""
    if variant == "cnn":  # Table 1
        return networks.build_lekah_cnn(cnn, dense_units=settings.dense_units)
    if variant == "sleepeegnet":  # Table 4
        return networks.build_sleepeegnet(
            cnn,
            sequence_epochs=settings.sequence_epochs,
            units=settings.units,
            depth=settings.lstm_layers,
            bidirectional=settings.bidirectional,
            attention_units=settings.attention_units,
            embedding_units=settings.label_units,
        )
    build = {
        "gru-autoencoder": networks.build_gru_autoencoder,  # Table 2
        "gru-embedding": networks.build_gru_embedding,  # Table 3
    }[variant]
    return build(
        cnn, sequence_epochs=settings.sequence_epochs, units=settings.units, dense_units=settings.dense_units
    )


def build_loss(model: keras.Model, settings: Settings) -> Loss:
    """The chosen loss. SleepEEGNet adds l2 times half the sum of squares of every weight but the biases."""
    error = {
        "mse": StageSquaredError(),
        "mfe": MeanFalseError(),
        "msfe": MeanFalseError(squared=True),
        "cross-entropy": keras.losses.SparseCategoricalCrossentropy(ignore_class=UNSCORED),
        "balanced-cross-entropy": BalancedCrossEntropy(sequence_epochs=settings.sequence_epochs),
    }[settings.loss]
    if not settings.l2:
        return error
    kernels = [weight for weight in model.trainable_weights if weight.name != "bias"]

    def penalised_error(stages: Any, outputs: Any) -> Any:
        half_squares = sum(tf.nn.l2_loss(kernel) for kernel in kernels)
        return error(stages, outputs) + settings.l2 * half_squares

    return penalised_error


def make_batches(variant: str, sequences: SequenceBatches, settings: Settings) -> Batches:
    """Every variant learns from the same sequences, in the form that its network reads."""

    def batches(rng: np.random.Generator, steps: range) -> tuple[Any, np.ndarray]:
        epochs, stages = sequences.draw(steps, settings.batch_sequences)
        if variant == "cnn":  # it reads single epochs
            return epochs.reshape(len(steps), -1, epochs.shape[-1]), stages.reshape(len(steps), -1)
        if variant == "sleepeegnet":  # teacher forcing: the stages are an input too
            return (epochs, hide_labels(stages, rng, settings)), stages
        return epochs, stages

    return batches


def record_attention(network: keras.Model, test: Epochs) -> dict[str, np.ndarray]:
    """For the report: the maps of the longest test segment, and where it lies among the test epochs."""
    if not len(test):
        return {}
    segment = max(test.stretches(), key=lambda part: part.stop - part.start)
    return {
        "attention": networks.attention_maps(network, test.take(segment)),
        "stretch": np.array([segment.start, segment.stop]),
    }
