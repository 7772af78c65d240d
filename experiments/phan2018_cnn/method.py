"""Phan et al. (EMBC 2018): a 1-max pooling CNN on time-frequency images, behind a learned filter bank.

The comments give the paper's sections. A value in a comment is the paper's, and is the default of the
setting beside it. The filter bank is in phan_shared/filter_bank.py, and the CNN's layers are in
keras_models/networks/phan2018_cnn.py.
"""

from collections.abc import Iterator, Sequence

import keras

from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from experiments.harness.training import Schedule
from experiments.phan2018_cnn.settings import Settings
from experiments.phan_shared.filter_bank import (
    image_batches,
    learn_filter_bank,
    make_images,
    make_triangular_bank,
)
from experiments.phan_shared.fitting import fit_classifier
from keras_models.networks.phan2018_cnn import build_one_max_cnn
from keras_models.networks.phan_shared import chain
from keras_models.trainer import Trainer, adam, compile_forward, cross_entropy
from preprocessing.features.raw import RawEpochs


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    """The harness calls this for each of the 20 folds of III-B. cnn1 and cnn2 are 1-Max-CNN 1 and 2."""
    for variant in variants:
        yield train_variant(fold, settings, variant)


def train_variant(fold: Fold, settings: Settings, variant: str) -> Trained:
    """Figure 1: log-power spectrum, filter bank, time-frequency image, 1-max pooling CNN, stage."""
    # The harness has read the data as `EXPERIMENT` in settings.py tells it to.
    # III-A: Fpz-Cz of Sleep-EDF's 20 subjects at 100 Hz, with N4 merged into N3. Setting 1 (the time in
    # bed) is the default, and Setting 2 is `--trim phan-setting-2`.
    # II-A: each 30 s epoch is a log-power spectrum, from an STFT with Hamming windows of 2 s, 50 % overlap
    # and 256 points (`log_power_spectrogram` in preprocessing/features/spectrogram.py). That gives
    # F = 129 bins and T = 29 frames; the paper's T = 19 is a misprint.
    # III-B: one subject is left out for the test, and 4 of the other 19 for validation.
    train_spectra = fold.train.scored()  # III-A: `scored` leaves out MOVEMENT and UNKNOWN
    validation_spectra = fold.validation.scored()
    test_spectra = fold.test  # its labels are hidden

    # II-A: a filter bank turns each spectrum into an image X of M = 20 bands.
    if variant == "cnn1":
        bank = make_triangular_bank(settings)
    else:
        bank = learn_filter_bank(fold, settings)  # II-C
    images = make_images(bank, train_spectra, validation_spectra, test_spectra)

    # II-B: the CNN.
    seed = fold.reseed(variant)
    network = build_network(settings)

    # II-B 3: Adam minimises equation 5. This is its first term, and the network adds the L2 term.
    trainer = Trainer(network, adam(settings.learning_rate), cross_entropy)  # III-C: at a rate of 1e-4

    # III-C: batches of 200 with equally many of each stage, for 200 passes (the paper's "epochs").
    batches = image_batches(images.train, settings.batch_size, seed=seed)
    steps_per_pass = max(1, len(images.train) // settings.batch_size)
    schedule = Schedule(steps=settings.passes * steps_per_pass, check_every=settings.validate_every)

    # III-C: the network with the best accuracy on `images.validation` is kept.
    fit_classifier(fold, variant, trainer, batches, schedule, images, settings)

    # III-D: stage the test subject. From all folds together, the harness computes the scores of III-B
    # (accuracy, macro F1, kappa and each stage's F1: Table II) and the confusion matrix (Table III).
    probabilities = images.test.map(compile_forward(network))
    return Trained(
        variant=variant,
        probabilities=probabilities,
        model=chain(images.front_end, network, name=variant),  # the saved model is all of Figure 1,
        features=RawEpochs(),  # so it reads raw epochs
        details=bank.details(),
    )


def build_network(settings: Settings) -> keras.Model:
    """II-B and Figure 2: templates of several widths, the best match of each, and a softmax."""
    return build_one_max_cnn(
        bands=settings.bands,  # M = 20
        widths=sorted(set(settings.widths)),  # Table Ia: w = 3, 5 and 7
        filters=settings.filters,  # Table Ia: Q = 1000
        dropout=settings.dropout,  # Table Ia: 0.2
        l2=settings.l2,  # Table Ia: λ = 1e-4
        initial_deviation=settings.initial_deviation,
        penalise_templates=settings.penalise_templates,
    )
