"""Phan et al. (EMBC 2018): a bidirectional GRU with attention over an epoch's frames, and a linear SVM."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from experiments.harness.experiment import Experiment, Trained
from experiments.phan2018_arnn.report import sections
from experiments.phan2018_arnn.settings import PRESETS, Settings
from experiments.phan_shared.filter_bank import make_images
from experiments.phan_shared.images import Images
from experiments.phan_shared.protocol import protocol
from experiments.phan_shared.settings import LEARNED
from experiments.phan_shared.training import fit_on_balanced_batches
from preprocessing.features.raw import RawEpochs
from preprocessing.features.spectrogram import Spectrogram

if TYPE_CHECKING:
    import keras

    from experiments.harness.fold import Fold


def build_network(settings: Settings) -> keras.Model:
    """II-B, II-C and Table Ia: a deep bidirectional GRU, attention over its outputs, and a softmax."""
    from keras_models.networks.phan2018_arnn import build_attention_rnn

    return build_attention_rnn(
        bands=settings.bands,
        units=settings.units,
        depth=settings.depth,
        attention_size=settings.attention_size,
        dropout=settings.dropout,
        l2=settings.l2,
        dropout_between_layers=settings.dropout_between_layers,
        project=settings.project,
        initial_weights=settings.initial_weights,
    )


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    """IV-B: `fold` holds the spectrograms (II-A) of 15 training, 4 validation and 1 test subject."""
    from keras_models.fast.gru import AttentionRNNTrainer
    from keras_models.heads.liblinear_svm import LiblinearSVM
    from keras_models.networks.phan2018_arnn import attention_vectors
    from keras_models.networks.phan_shared import chain
    from keras_models.training.trainer import compile_forward

    for name in dict.fromkeys(variant.removesuffix("-svm") for variant in variants):
        # II-A and III: a filter bank reduces 129 bins to 20 bands. It is triangular in arnn1.
        # For arnn2, a DNN first learns it from single frames.
        images = make_images(fold, settings, learned=name in LEARNED)

        # IV-C: Adam on balanced batches. The weights with the best validation accuracy are kept.
        build = partial(build_network, settings)
        network = fit_on_balanced_batches(
            fold, name, build, images, settings, fast_trainer=AttentionRNNTrainer
        )

        # II-C: the attention's output is one vector an epoch, which the softmax classifies.
        extractor = attention_vectors(network)
        extract = compile_forward(extractor)
        test_vectors = images.test.map(extract)
        details = images.banks | attention_examples(fold, images, network)

        if name in variants:
            yield Trained(
                variant=name,
                probabilities=network.get_layer("softmax")(test_vectors).numpy(),
                model=chain(images.front_end, network, name=name),
                features=RawEpochs(),
                details=details,
            )

        # II-D: the same network as a feature extractor, with an SVM in the softmax's place.
        if f"{name}-svm" in variants:
            svm = LiblinearSVM(images.train.map(extract), images.train.stages, cost=settings.svm_cost)
            decide = svm.as_layer()
            yield Trained(
                variant=f"{name}-svm",
                probabilities=decide(test_vectors).numpy(),
                model=chain(images.front_end, extractor, decide, name=f"{name}_svm"),
                features=RawEpochs(),
                files={"liblinear.model": svm.write_model, "liblinear.range": svm.write_range},
                details=details,
            )
        del images  # before the next variant's are made


def attention_examples(fold: Fold, images: Images, network: keras.Model) -> dict[str, np.ndarray]:
    """For the report: the middle training epoch of each stage, with its signal and attention weights."""
    from keras_models.networks.phan2018_arnn import attention_weights

    stages = images.train.stages  # a block of validation may lack a stage
    members = [np.flatnonzero(stages == stage) for stage in np.unique(stages)]
    examples = images.train.select(np.array([each[len(each) // 2] for each in members]))
    return {
        "example_stages": examples.stages,
        "example_signals": fold.extract(RawEpochs(), examples).features,
        "example_weights": attention_weights(network)(examples.features).numpy(),
    }


EXPERIMENT = Experiment(
    name="phan2018_arnn",
    title="The attention RNN with a linear SVM (Phan et al., 2018)",
    variants=("arnn1", "arnn1-svm", "arnn2", "arnn2-svm"),
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-20",
    protocol=protocol,
    features=lambda settings: Spectrogram(),
    train=train,
    sections=sections,
    revision=2,
    rehearse=True,
)
