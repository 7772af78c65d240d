"""Giri, Fanany and Arymurthy (2016): a deep belief network, read by an HMM or by an LSTM.

The authors ran Längkvist's MATLAB code for the features, the DBN and the HMM (section 2). Where the paper is
silent, we follow that code and the DBN Toolbox that it calls.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import keras
import numpy as np

from experiments.giri2016_dbn_lstm.repeat import Repeat, predict, through
from experiments.giri2016_dbn_lstm.segments import Reader
from experiments.giri2016_dbn_lstm.settings import Settings, window_of
from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from keras_models.heads.hmm import fit_hmm
from keras_models.layers.features.rbm import RBM
from keras_models.layers.sequences.in_batches import InBatches
from keras_models.layers.sequences.trailing_windows import TrailingWindows
from keras_models.networks import giri2016_dbn_lstm as networks
from keras_models.trainer import Trainer, compile_forward, cross_entropy
from keras_models.training.conjugate_gradients import ConjugateGradientTrainer
from keras_models.training.rbm_trainer import RBMTrainer
from preprocessing.stages import N1, N2, N3, REM, STAGES, W

GENTLE_PASSES = 5  # of an RBM, at the lower momentum
RBM_SURE_PASSES = 20  # after these, an RBM stops if it is worse than after its first
FINE_TUNING_PATIENCE = 10
WINDOWS_AT_ONCE = 1024  # all those of a long night would take 2 GB in the LSTM
HMM_STATE_ORDER = (N3, N2, N1, REM, W)


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    """Section 1.1: `fold` holds Längkvist's 28 features of each 1 s segment of the EEG, EOG and EMG.

    Section 2: each fold is trained ten times. The first repeat gives the saved model and its predictions.
    """
    _, segments_per_epoch, features = fold.train.store.shape
    first_results: dict[str, Trained] = {}
    segment_stages: dict[str, list[np.ndarray]] = {variant: [] for variant in variants}
    epoch_stages: dict[str, list[np.ndarray]] = {variant: [] for variant in variants}
    repeats = settings.repeats if len(fold.test) else 1  # a final model has nothing to score
    for repeated_fold in fold.repeats(repeats):
        # Section 2: each repeat drops the transitions, balances the stages, and splits them 5:1.
        repeat = Repeat(repeated_fold, settings)
        for variant, layers in train_variants(repeat, variants):
            # Section 3: each segment of the test night is staged. An epoch gets the mean of its segments.
            model = networks.build_segment_stager(layers, segments=segments_per_epoch, features=features)
            by_segment = fold.test.map_stretches(compile_forward(networks.per_segment_model(model)))
            by_epoch = by_segment.mean(axis=1)
            segment_stages[variant].append(by_segment.argmax(axis=-1))
            epoch_stages[variant].append(by_epoch.argmax(axis=-1))
            if variant not in first_results:
                first_results[variant] = Trained(
                    variant=variant,
                    probabilities=by_epoch,
                    model=model,
                    reads_context=variant != "dbn",
                    details={"times": repeat.measure_time(variant)} if "lstm" in variant else {},  # 3.3
                )

    for variant, trained in first_results.items():
        all_repeats = {
            "step_stages": np.array(segment_stages[variant], np.int8),  # as stored runs name them
            "epoch_stages": np.array(epoch_stages[variant], np.int8),
        }
        yield replace(trained, details={**trained.details, **all_repeats})


def train_variants(repeat: Repeat, variants: Sequence[str]) -> Iterator[tuple[str, list[keras.Layer]]]:
    """For each variant, the layers that lead from consecutive segments to their stages."""
    segments = repeat.segments
    if any(variant.startswith("dbn") for variant in variants):
        dbn = train_dbn(repeat)
        dbn_outputs = predict(dbn, segments.features, len(segments.stages))

    for variant in variants:
        if variant.startswith("dbn-lstm"):
            # Section 1.1 and Figure 2, the proposed method: the LSTM reads the DBN's five outputs.
            yield variant, [dbn, *train_sequence_layers(repeat, variant, dbn_outputs.__getitem__)]
        elif variant == "dbn":
            # Section 1.2, the techniques that it is compared with: the DBN alone,
            yield variant, [dbn]
        elif variant == "dbn-hmm":
            # the DBN with an HMM,
            yield variant, [dbn, train_hmm(repeat, dbn_outputs.argmax(axis=1))]
        else:
            # and the LSTM alone. The DBN's scale, a range of 1 around 0.5, is too narrow for it.
            standardise = networks.build_standardiser(segments.features(segments.training))
            standardised = through(standardise, segments.features)
            yield variant, [standardise, *train_sequence_layers(repeat, variant, standardised)]


def train_dbn(repeat: Repeat) -> keras.Model:
    """Section 1.1, item 1: two RBMs of 200 units, pre-trained and then fine-tuned, under five outputs."""
    settings = repeat.settings
    features = repeat.segments.features
    seed = repeat.fold.reseed("dbn")
    examples = features(repeat.segments.training)
    leaves_unit_range = bool(examples.min() < 0 or examples.max() > 1)
    dbn = networks.build_dbn(
        features=examples.shape[1],
        units=settings.dbn_units,
        linear_visible=settings.linear_visible and leaves_unit_range,
    )
    output = dbn.get_layer("stages")
    output.bias.assign(np.random.default_rng(seed).normal(0, 0.1, len(STAGES)))

    # Each RBM models the hidden probabilities of the one below.
    hidden: Reader = features
    for rbm in networks.machines_of(dbn):
        pretrain(repeat, rbm, hidden)
        hidden = through(rbm, hidden)

    # Back-propagation: without labels, then the output layer alone, then everything.
    fine_tune_autoencoder(repeat, networks.unroll_to_autoencoder(dbn))
    softmax = keras.Model(output.input, output.output)
    fine_tune_classifier(repeat, "softmax", softmax, hidden, passes=settings.softmax_passes)
    fine_tune_classifier(repeat, "dbn", dbn, features, passes=settings.dbn_passes)
    return dbn


def pretrain(repeat: Repeat, rbm: RBM, visible: Reader) -> None:
    """Contrastive divergence, keeping the pass with the best sampled reconstruction."""
    settings = repeat.settings

    def reconstruct(rows: np.ndarray) -> np.ndarray:
        return rbm.reconstruct(rbm.sample(rbm(rows)))

    def has_failed(scores: Sequence[float]) -> bool:
        return len(scores) > RBM_SURE_PASSES and scores[-1] < scores[0]

    gentle_steps = GENTLE_PASSES * repeat.steps_per_pass(settings.dbn_batch_size)
    repeat.fit(
        rbm.name,
        RBMTrainer(rbm, gentle_steps=gentle_steps, learning_rate=settings.rbm_learning_rate),
        inputs=visible,
        targets=repeat.segments.stages.take,  # an RBM ignores them
        score=repeat.closeness(reconstruct, visible, visible),
        passes=settings.rbm_passes,
        batch=settings.dbn_batch_size,
        stop=has_failed,
    )


def fine_tune_autoencoder(repeat: Repeat, autoencoder: keras.Model) -> None:
    """Conjugate gradients on the reconstruction, until its validation error has not fallen for ten passes."""
    features = repeat.segments.features
    repeat.fit(
        "autoencoder",
        ConjugateGradientTrainer(autoencoder, networks.reconstruction_loss(autoencoder)),
        inputs=features,
        targets=features,
        score=repeat.closeness(compile_forward(autoencoder), features, features),
        passes=repeat.settings.autoencoder_passes,
        batch=repeat.settings.dbn_batch_size,
        patience=FINE_TUNING_PATIENCE,
    )


def fine_tune_classifier(
    repeat: Repeat, name: str, model: keras.Model, inputs: Reader, *, passes: int
) -> None:
    """Conjugate gradients on the cross-entropy, until the validation error has not fallen for ten passes."""
    stages = repeat.segments.stages

    def one_hot(positions: np.ndarray) -> np.ndarray:
        return np.eye(len(STAGES))[stages[positions]]

    repeat.fit(
        name,
        ConjugateGradientTrainer(model, cross_entropy),
        inputs=inputs,
        targets=stages.take,
        score=repeat.closeness(compile_forward(model), inputs, one_hot),
        passes=passes,
        batch=repeat.settings.dbn_batch_size,
        patience=FINE_TUNING_PATIENCE,
    )


def train_sequence_layers(repeat: Repeat, variant: str, values: Reader) -> list[keras.Layer]:
    """Section 1.1, item 2: an LSTM reads the values of the last 5, 10 or 15 segments."""
    window = window_of(variant)
    lstm = train_lstm(repeat, variant, repeat.segments.windows(values, window))
    return [TrailingWindows(window), InBatches(lstm, batch_size=WINDOWS_AT_ONCE, name="lstm")]


def train_lstm(repeat: Repeat, name: str, windows: Reader) -> keras.Model:
    """Section 1.1, item 2: three LSTM layers, cross-entropy and RMSprop, 100 passes in batches of 500."""
    settings = repeat.settings
    _, window, features = windows(repeat.segments.training[:1]).shape
    repeat.fold.reseed(name)
    lstm = networks.build_stacked_lstm(window=window, features=features, units=settings.lstm_units)
    repeat.fit(
        name,
        Trainer(lstm, keras.optimizers.RMSprop(settings.lstm_learning_rate), cross_entropy),
        inputs=windows,
        targets=repeat.segments.stages.take,
        score=repeat.accuracy(lstm, windows),
        passes=settings.lstm_passes,
        batch=settings.lstm_batch_size,
        shuffle=True,
    )
    return lstm


def train_hmm(repeat: Repeat, answers: np.ndarray) -> keras.Layer:
    """Section 1.2: the stages are the HMM's states, and the DBN's best class is what it observes."""
    segments = repeat.segments
    if repeat.settings.hmm_counts == "nights":
        return fit_hmm((segments.stages[part], answers[part]) for part in segments.unbroken)
    # Sorted by stage, the examples change stage four times in all. This HMM only smooths.
    examples = np.concatenate([segments.training, segments.validation])
    examples = np.concatenate([examples[segments.stages[examples] == stage] for stage in HMM_STATE_ORDER])
    return fit_hmm([(segments.stages[examples], answers[examples])], stage_before=HMM_STATE_ORDER[0])
