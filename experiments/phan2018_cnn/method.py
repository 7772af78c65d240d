"""Phan et al. (EMBC 2018): a 1-max pooling CNN on time-frequency images, behind a learned filter bank."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from experiments.harness.experiment import Experiment, Trained
from experiments.phan2018_cnn.report import sections
from experiments.phan2018_cnn.settings import PRESETS, Settings
from experiments.phan_shared.filter_bank import make_images
from experiments.phan_shared.protocol import protocol
from experiments.phan_shared.settings import LEARNED
from experiments.phan_shared.training import fit_on_balanced_batches
from preprocessing.features.raw import RawEpochs
from preprocessing.features.spectrogram import Spectrogram

if TYPE_CHECKING:
    import keras

    from experiments.harness.fold import Fold


def build_network(settings: Settings) -> keras.Model:
    """II-B and Table Ia: templates of several widths, the best match of each, and a softmax."""
    from keras_models.networks.phan2018_cnn import build_one_max_cnn

    return build_one_max_cnn(
        bands=settings.bands,
        widths=sorted(set(settings.widths)),
        filters=settings.filters,
        dropout=settings.dropout,
        l2=settings.l2,
        initial_deviation=settings.initial_deviation,
        penalise_templates=settings.penalise_templates,
    )


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    """III-B: `fold` holds the spectrograms (II-A) of 15 training, 4 validation and 1 test subject."""
    from keras_models.fast.one_max import OneMaxTrainer
    from keras_models.networks.phan_shared import chain
    from keras_models.training.trainer import compile_forward

    for variant in variants:
        # II-A and II-C: a filter bank reduces 129 bins to 20 bands. It is triangular in cnn1.
        # For cnn2, a DNN first learns it from single frames.
        images = make_images(fold, settings, learned=variant in LEARNED)

        # III-C: Adam on balanced batches. The weights with the best validation accuracy are kept.
        build = partial(build_network, settings)
        network = fit_on_balanced_batches(fold, variant, build, images, settings, fast_trainer=OneMaxTrainer)

        # III-D: stage the test subject. The saved model begins at the raw epoch.
        yield Trained(
            variant=variant,
            probabilities=images.test.map(compile_forward(network)),
            model=chain(images.front_end, network, name=variant),
            features=RawEpochs(),
            details=images.banks,
        )
        del images  # before the next variant's are made


EXPERIMENT = Experiment(
    name="phan2018_cnn",
    title="The 1-max pooling CNN with a learned filter bank (Phan et al., 2018)",
    variants=("cnn1", "cnn2"),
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
