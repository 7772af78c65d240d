"""Giri, Fanany and Arymurthy (2016): a deep belief network, read by an HMM or by an LSTM.

The authors ran Längkvist's MATLAB code for the features, the DBN and the HMM (section 2). Where the paper is
silent, we follow that code and the DBN Toolbox that it calls.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.giri2016_dbn_lstm.audit import audit
from experiments.giri2016_dbn_lstm.repeat import Repeat, predict, through
from experiments.giri2016_dbn_lstm.report import sections
from experiments.giri2016_dbn_lstm.scores import summarise
from experiments.giri2016_dbn_lstm.settings import PRESETS, WINDOWS, Settings
from experiments.harness.experiment import Experiment, Protocol, Trained
from preprocessing.datasets import ucddb
from preprocessing.errors import InputError
from preprocessing.features.langkvist import LangkvistFeatures, ScaledBandSummaries
from preprocessing.stages import N1, N2, N3, REM, STAGES, W

if TYPE_CHECKING:
    import keras

    from experiments.giri2016_dbn_lstm.segments import Reader
    from experiments.harness.fold import Fold
    from preprocessing.datasets.dataset import Dataset
    from preprocessing.features.extractor import Extractor

VARIANTS = ("dbn", "dbn-hmm", *(f"{model}-{window}" for model in ("lstm", "dbn-lstm") for window in WINDOWS))
GENTLE_PASSES = 5  # of an RBM, at the lower momentum
RBM_SURE_PASSES = 20  # after these, an RBM stops if it is worse than after its first
FINE_TUNING_PATIENCE = 10
WINDOWS_AT_ONCE = 1024  # all those of a long night would take 2 GB in the LSTM
HMM_STATE_ORDER = (N3, N2, N1, REM, W)


def features(settings: Settings) -> Extractor:
    """Section 1.1: Längkvist's 28 features of each 1 s segment of the EEG, EOG and EMG."""
    if settings.features == "band-summary":
        return ScaledBandSummaries()
    return LangkvistFeatures(mains_hz=settings.mains_hz, eog_unit_uv=ucddb.UV_PER_UNIT, shifted_slope=True)


def train_dbn(repeat: Repeat) -> keras.Model:
    """Section 1.1, item 1: two RBMs of 200 units, pre-trained and then fine-tuned, under five outputs."""
    from keras_models.networks.giri2016_dbn_lstm import build_dbn, machines_of, unroll_to_autoencoder

    # isort: split
    import keras

    settings, segments = repeat.settings, repeat.segments
    seed = repeat.fold.reseed("dbn")
    examples = segments.features(segments.training)
    linear = settings.linear_visible and bool(examples.min() < 0 or examples.max() > 1)
    dbn = build_dbn(features=examples.shape[1], units=settings.dbn_units, linear_visible=linear)
    output = dbn.get_layer("stages")
    output.bias.assign(np.random.default_rng(seed).normal(0, 0.1, len(STAGES)))

    # Each RBM models the hidden probabilities of the one below.
    hidden: Reader = segments.features
    for rbm in machines_of(dbn):
        pretrain(repeat, rbm, hidden)
        hidden = through(rbm, hidden)

    # Back-propagation: without labels, then the output layer alone, then everything.
    autoencoder, softmax = unroll_to_autoencoder(dbn), keras.Model(output.input, output.output)
    fine_tune(repeat, "autoencoder", autoencoder, segments.features, settings.autoencoder_passes)
    fine_tune(repeat, "softmax", softmax, hidden, settings.softmax_passes)
    fine_tune(repeat, "dbn", dbn, segments.features, settings.dbn_passes)
    return dbn


def pretrain(repeat: Repeat, rbm: keras.Layer, visible: Reader) -> None:
    """Contrastive divergence, keeping the pass with the best sampled reconstruction."""
    from keras_models.training.rbm_trainer import RBMTrainer

    passes, batch = repeat.settings.rbm_passes, repeat.settings.dbn_batch_size
    if passes:
        gentle_steps = GENTLE_PASSES * repeat.steps_per_pass(batch)
        repeat.fit(
            rbm.name,
            RBMTrainer(rbm, gentle_steps=gentle_steps, learning_rate=repeat.settings.rbm_learning_rate),
            visible,
            repeat.segments.stages.take,
            repeat.closeness(lambda rows: rbm.reconstruct(rbm.sample(rbm(rows))), visible, visible),
            passes=passes,
            batch=batch,
            stop=lambda scores: len(scores) > RBM_SURE_PASSES and scores[-1] < scores[0],
        )


def fine_tune(repeat: Repeat, name: str, model: keras.Model, inputs: Reader, passes: int) -> None:
    """Conjugate gradients, until the validation error has not fallen for ten passes."""
    from keras_models.networks.giri2016_dbn_lstm import reconstruction_loss
    from keras_models.training.conjugate_gradients import ConjugateGradientTrainer
    from keras_models.training.trainer import Trainer, adam, compile_forward, cross_entropy

    if not passes:
        return
    settings, stages, batch = repeat.settings, repeat.segments.stages, repeat.settings.dbn_batch_size
    if name == "autoencoder":
        loss, targets, ideal = reconstruction_loss(model), inputs, inputs
    else:
        loss, targets, ideal = cross_entropy, stages.take, lambda rows: np.eye(len(STAGES))[stages[rows]]
    trainer: Trainer
    if settings.dbn_learning_rate is None:
        trainer = ConjugateGradientTrainer(model, loss)
    else:
        decay_steps = passes * repeat.steps_per_pass(batch) if settings.cosine_decay else None
        trainer = Trainer(model, adam(settings.dbn_learning_rate, decay_steps=decay_steps), loss)
    score = repeat.closeness(compile_forward(model), inputs, ideal)
    repeat.fit(
        name, trainer, inputs, targets, score, passes=passes, batch=batch, patience=FINE_TUNING_PATIENCE
    )


def train_lstm(repeat: Repeat, name: str, windows: Reader) -> keras.Model:
    """Section 1.1, item 2: three LSTM layers, cross-entropy and RMSprop, 100 passes in batches of 500."""
    from keras_models.networks.giri2016_dbn_lstm import build_stacked_lstm
    from keras_models.training.trainer import Trainer

    # isort: split
    import keras

    settings, segments = repeat.settings, repeat.segments
    _, window, width = windows(segments.training[:1]).shape
    repeat.fold.reseed(name)
    lstm = build_stacked_lstm(window=window, features=width, units=settings.lstm_units)
    passes, batch, rate = settings.lstm_passes, settings.lstm_batch_size, settings.lstm_learning_rate
    if settings.cosine_decay:
        rate = keras.optimizers.schedules.CosineDecay(rate, passes * repeat.steps_per_pass(batch))
    trainer, score = Trainer(lstm, keras.optimizers.RMSprop(rate)), repeat.accuracy(lstm, windows)
    repeat.fit(name, trainer, windows, segments.stages.take, score, passes=passes, batch=batch, shuffle=True)
    return lstm


def train_hmm(repeat: Repeat, answers: np.ndarray) -> keras.Layer:
    """Section 1.2: the stages are the HMM's states, and the DBN's best class is what it observes."""
    from keras_models.heads.hmm import fit_hmm

    segments = repeat.segments
    if repeat.settings.hmm_counts == "nights":
        return fit_hmm((segments.stages[part], answers[part]) for part in segments.unbroken)
    # Sorted by stage, the examples change stage four times in all. This HMM only smooths.
    examples = np.concatenate([segments.training, segments.validation])
    examples = np.concatenate([examples[segments.stages[examples] == stage] for stage in HMM_STATE_ORDER])
    return fit_hmm([(segments.stages[examples], answers[examples])], stage_before=HMM_STATE_ORDER[0])


def train_variants(repeat: Repeat, variants: Sequence[str]) -> Iterator[tuple[str, list[keras.Layer]]]:
    """Figure 2: for each variant, the layers that lead from consecutive segments to their stages."""
    from keras_models.layers.sequences.in_batches import InBatches
    from keras_models.layers.sequences.trailing_windows import TrailingWindows
    from keras_models.networks.giri2016_dbn_lstm import build_standardiser

    segments = repeat.segments
    if any(variant.startswith("dbn") for variant in variants):
        dbn = train_dbn(repeat)
        outputs = predict(dbn, segments.features, len(segments.stages))
    for variant in variants:
        if variant == "dbn":
            yield variant, [dbn]
        elif variant == "dbn-hmm":
            yield variant, [dbn, train_hmm(repeat, outputs.argmax(axis=1))]
        else:
            values: Reader
            if variant.startswith("dbn"):
                front, values = dbn, outputs.__getitem__
            else:  # the DBN's scale, a range of 1 around 0.5, is too narrow for an LSTM to learn from quickly
                front = build_standardiser(segments.features(segments.training))
                values = through(front, segments.features)
            window = int(variant.rpartition("-")[2])
            lstm = train_lstm(repeat, variant, segments.windows(values, window))
            yield (
                variant,
                [front, TrailingWindows(window), InBatches(lstm, batch_size=WINDOWS_AT_ONCE, name="lstm")],
            )


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    """Section 2: each fold is trained ten times. The first repeat gives the saved model and predictions."""
    from keras_models.networks.giri2016_dbn_lstm import build_segment_stager, per_segment_model
    from keras_models.training.trainer import compile_forward

    _, per_epoch, width = fold.train.store.shape
    first: dict[str, Trained] = {}
    answers: dict[str, list[Any]] = {variant: [] for variant in variants}
    for number in range(settings.repeats if len(fold.test) else 1):
        repeat = Repeat(fold, settings, number)
        for variant, chain in train_variants(repeat, variants):
            model = build_segment_stager(chain, segments=per_epoch, features=width)
            by_segment = fold.test.map_stretches(compile_forward(per_segment_model(model)))
            by_epoch = by_segment.mean(axis=1)
            answers[variant].append([each.argmax(axis=-1).astype(np.int8) for each in (by_segment, by_epoch)])
            if number == 0:
                first[variant] = Trained(
                    variant=variant,
                    probabilities=by_epoch,
                    model=model,
                    reads_context=variant != "dbn",
                    details={"times": repeat.measure_time(variant)} if "lstm" in variant else {},  # 3.3
                )
    for variant, trained in first.items():
        by_segment, by_epoch = map(np.stack, zip(*answers[variant], strict=True))
        # Stored runs name the segments' stages "step_stages".
        yield replace(
            trained, details={**trained.details, "step_stages": by_segment, "epoch_stages": by_epoch}
        )


def adapt(settings: Settings, dataset: Dataset) -> Settings:
    """Tables of band summaries give only those. A setting that the data leave without effect is refused."""
    if dataset.summaries:
        settings = replace(settings, features="band-summary")
    if settings.nights == 25 and dataset.name != "ucddb-25":
        raise InputError(
            f"nights=25 would do nothing: --data chose {dataset.name}. Leave out one of the two."
        )
    if settings.features == "band-summary" and settings.mains_hz != Settings.mains_hz:
        raise InputError("mains_hz would do nothing: band summaries have no notch filter. Leave it out.")
    return settings


EXPERIMENT = Experiment(
    name="giri2016_dbn_lstm",
    title="A deep belief network with an HMM or an LSTM (Giri et al., 2016)",
    variants=VARIANTS,
    on_request={"lstm-20": {}, "dbn-lstm-20": {}},  # section 3.1 tries this window, and gives no figure
    revision=2,
    rehearse=True,
    settings=Settings,
    presets=PRESETS,
    data=lambda settings: "ucddb" if settings.nights == 5 else "ucddb-25",
    adapt=adapt,
    protocol=lambda settings, dataset: Protocol(folds=settings.most_folds, validation_subjects=0),
    features=features,
    train=train,
    summarise=summarise,
    sections=sections,
    audit=partial(audit, train_dbn=train_dbn, train_lstm=train_lstm),
)
