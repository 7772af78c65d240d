"""Phan et al. (EMBC 2018): a bidirectional GRU with attention over an epoch's frames, and a linear SVM.

The comments give the paper's sections. A value in a comment is the paper's, and is the default of the
setting beside it. The filter bank is in phan_shared/filter_bank.py, and the RNN's layers are in
keras_models/networks/phan2018_arnn.py.
"""

from collections.abc import Iterator, Sequence

import keras
import numpy as np

from experiments.harness.epochs import Epochs
from experiments.harness.examples import middle_of_each_stage
from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from experiments.harness.training import Schedule
from experiments.phan2018_arnn.settings import Settings, choose_svm_solver
from experiments.phan_shared.filter_bank import (
    image_batches,
    learn_filter_bank,
    make_images,
    make_triangular_bank,
)
from experiments.phan_shared.fitting import fit_classifier
from keras_models.heads.liblinear_svm import LiblinearSVM
from keras_models.networks.phan2018_arnn import attention_vectors, attention_weights, build_attention_rnn
from keras_models.networks.phan_shared import chain
from keras_models.trainer import Trainer, adam, compile_forward, cross_entropy
from preprocessing.features.raw import RawEpochs


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    """The harness calls this for each of the 20 folds of IV-B. A variant and its SVM share one network."""
    for name in ("arnn1", "arnn2"):
        if name in variants or f"{name}-svm" in variants:
            yield from train_network_and_svm(fold, settings, name, variants)


def train_network_and_svm(
    fold: Fold, settings: Settings, name: str, variants: Sequence[str]
) -> Iterator[Trained]:
    # The harness has read the data as `EXPERIMENT` in settings.py tells it to.
    # IV-A: Fpz-Cz of Sleep-EDF's 20 subjects at 100 Hz, with N4 merged into N3.
    # II-A: each 30 s epoch is a log-power spectrum, from an STFT with Hamming windows of 2 s, 50 % overlap
    # and 256 points (`log_power_spectrogram` in preprocessing/features/spectrogram.py). That gives
    # F = 129 bins and T = 29 frames.
    # IV-B: one subject is left out for the test, and 4 of the other 19 for validation.
    train_spectra = fold.train.scored()  # IV-A: `scored` leaves out MOVEMENT and UNKNOWN
    validation_spectra = fold.validation.scored()
    test_spectra = fold.test  # its labels are hidden

    # II-A: a filter bank turns each spectrum into a sequence of vectors of M = 20 bands.
    if name == "arnn1":
        bank = make_triangular_bank(settings)
    else:
        bank = learn_filter_bank(fold, settings)  # III
    images = make_images(bank, train_spectra, validation_spectra, test_spectra)

    # II-B and II-C: the RNN with attention.
    seed = fold.reseed(name)
    network = build_network(settings)

    # II-C: Adam minimises equation 14. This is its first term, and the network adds the L2 term.
    trainer = Trainer(network, adam(settings.learning_rate), cross_entropy)  # IV-C: at a rate of 1e-4

    # IV-C: batches of 200 with equally many of each stage, for 200 passes (the paper's "epochs").
    batches = image_batches(images.train, settings.batch_size, seed=seed)
    steps_per_pass = max(1, len(images.train) // settings.batch_size)
    schedule = Schedule(steps=settings.passes * steps_per_pass, check_every=settings.validate_every)

    # IV-B: the network with the best accuracy on `images.validation` is kept.
    fit_classifier(fold, name, trainer, batches, schedule, images, settings)

    # Equation 13: the attention gives one vector o_att for each epoch.
    extractor = attention_vectors(network)
    extract = compile_forward(extractor)
    test_vectors = images.test.map(extract)
    details = bank.details() | record_attention(fold, images.train, network)

    # IV-D, ARNN1 and ARNN2: the network's own softmax layer classifies the vectors.
    if name in variants:
        yield Trained(
            variant=name,
            probabilities=network.get_layer("softmax")(test_vectors).numpy(),
            model=chain(images.front_end, network, name=name),
            features=RawEpochs(),  # what the saved model reads
            details=details,
        )

    # II-D: a linear SVM takes the softmax layer's place.
    # IV-C: LIBLINEAR trains it with C = 1e-3, on vectors that are scaled to [-1, 1].
    if f"{name}-svm" in variants:
        train_vectors = images.train.map(extract)
        solver = choose_svm_solver(settings)
        svm = LiblinearSVM(train_vectors, images.train.stages, cost=settings.svm_cost, solver=solver)
        decide = svm.as_layer()
        yield Trained(
            variant=f"{name}-svm",
            probabilities=decide(test_vectors).numpy(),
            model=chain(images.front_end, extractor, decide, name=f"{name}_svm"),
            features=RawEpochs(),
            files={"liblinear.model": svm.write_model, "liblinear.range": svm.write_range},
            details=details,
        )


def build_network(settings: Settings) -> keras.Model:
    """II-B, II-C and Figure 1: a deep bidirectional GRU, attention over its outputs, and a softmax."""
    return build_attention_rnn(
        bands=settings.bands,  # M = 20
        depth=settings.depth,  # Table Ia: L = 2
        units=settings.units,  # Table Ia: 256
        attention_size=settings.attention_size,  # Table Ia: 96
        dropout=settings.dropout,  # Table Ia: 0.2
        l2=settings.l2,  # Table Ia: λ = 1e-4
        dropout_between_layers=settings.dropout_between_layers,
        project=settings.project,
        initial_weights=settings.initial_weights,
    )


def record_attention(fold: Fold, images: Epochs, network: keras.Model) -> dict[str, np.ndarray]:
    """For the report: the middle epoch of each stage, with its signal and its weights α (equation 11)."""
    examples = images.select(middle_of_each_stage(images.stages))
    return {
        "example_stages": examples.stages,
        "example_signals": fold.extract(RawEpochs(), examples).features,
        "example_weights": attention_weights(network)(examples.features).numpy(),
    }
