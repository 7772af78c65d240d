"""Lekah et al. (2021): a two-branch CNN, two GRU encoder-decoders on it, and SleepEEGNet, their aim."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from experiments.harness.experiment import Experiment, Protocol, Trained
from experiments.lekah_seq2seq.metrics import summarise
from experiments.lekah_seq2seq.pretraining import pretrain_cnn
from experiments.lekah_seq2seq.report import sections
from experiments.lekah_seq2seq.sequence_batches import SequenceBatches
from experiments.lekah_seq2seq.settings import PRESETS, VARIANTS, Settings
from experiments.lekah_seq2seq.smote import Smote
from experiments.lekah_seq2seq.training import build_cnn, fit
from preprocessing.errors import InputError
from preprocessing.features.raw import RawEpochs

if TYPE_CHECKING:
    import keras

    from experiments.harness.epochs import Epochs
    from experiments.harness.fold import Fold
    from preprocessing.datasets.dataset import Dataset


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    from keras_models.networks import build_night_model, build_teacher_forced
    from keras_models.training.trainer import compile_forward

    smote = cache(partial(Smote, fold.train.take, fold.train.stages, share=settings.smote_share))
    pretrained = pretrain_cnn(fold, settings) if settings.pretraining_steps else None
    for variant in variants:
        own = settings.for_variant(variant)

        # 3.2: batches of 20 sequences of 10 epochs. 5: only SleepEEGNet oversamples the rare stages.
        batches = SequenceBatches(
            fold.train.take,
            fold.train.stages,
            fold.train.stretches(),
            length=own.sequence_epochs,
            seed=fold.seed(variant),
            balanced=own.balancing == "sampling",
            smote=smote() if own.balancing == "smote" else None,
        )

        # 3.3.1: a CNN with a branch of short filters and a branch of long ones.
        fold.reseed(variant)
        cnn = build_cnn(own)
        if pretrained:
            cnn.set_weights(pretrained)

        # 3.3.2 and 3.3.3: the encoder and the decoder.
        network = build_network(variant, cnn, own)
        model = network if variant == "cnn" else build_night_model(network)
        predict = compile_forward(model)

        # 4 and 5: 10 passes on the mean squared error. SleepEEGNet has its own loss, and teacher forcing.
        taught = build_teacher_forced(network) if variant == "sleepeegnet" else network
        fit(fold, variant, taught, predict, batches, own)

        # 3.4: the test epochs are staged without their labels.
        yield Trained(
            variant=variant,
            probabilities=fold.test.map_stretches(predict),
            model=model,
            reads_context=variant != "cnn",
            details=record_attention(network, fold.test) if variant == "sleepeegnet" else {},
        )


def build_network(variant: str, cnn: keras.Model, settings: Settings) -> keras.Model:
    from keras_models import networks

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


def record_attention(network: keras.Model, test: Epochs) -> dict[str, np.ndarray]:
    """The maps of the longest test segment, and where it lies among the test epochs."""
    from keras_models.networks import attention_maps

    if not len(test):
        return {}
    segment = max(test.stretches(), key=lambda part: part.stop - part.start)
    return {
        "attention": attention_maps(network, test.take(segment)),
        "stretch": np.r_[segment.start, segment.stop],
    }


def check_settings(settings: Settings, _: Dataset) -> Settings:
    if settings.smote_share != Settings.smote_share and settings.balancing in ("none", "sampling"):
        raise InputError(f"smote_share would do nothing with balancing={settings.balancing}. Leave it out.")
    if settings.rmsprop_start != Settings.rmsprop_start and settings.optimiser != "rmsprop":
        raise InputError(f"rmsprop_start would do nothing with optimiser={settings.optimiser}. Leave it out.")
    return settings


def protocol(settings: Settings, dataset: str) -> Protocol:
    """20 folds (3.2), but for SleepEEGNet's 10 on the whole of Sleep-EDF-78."""
    whole_78 = dataset == "sleep-edf-78" and settings.first_nights is None
    trim = "sleep-30" if dataset.startswith("sleep-edf") else None
    return Protocol(folds=10 if whole_78 else 20, trim=trim, first_nights=settings.first_nights)


EXPERIMENT = Experiment(
    name="lekah_seq2seq",
    title="CNN and sequence-to-sequence models (Lekah et al., 2021), and SleepEEGNet",
    variants=VARIANTS,
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-78",
    protocol=protocol,
    features=lambda settings: RawEpochs(),
    train=train,
    revision=2,
    rehearse=True,
    adapt=check_settings,
    summarise=summarise,
    sections=sections,
)
