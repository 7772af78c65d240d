"""Our own network, which reads band summaries in the context of the whole night. `hypnolab stage` uses it."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import keras
import numpy as np

from experiments.context_net.excerpts import Excerpts, cut_into_naps
from experiments.context_net.settings import Settings
from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from experiments.harness.training import Schedule
from keras_models.networks.context_net import (
    build_context_net,
    context_optimizer,
    serve_context_nets,
    weighted_cross_entropy,
)
from keras_models.trainer import Trainer, compile_forward
from preprocessing.stages import UNSCORED

WHITENING_STEPS = 20  # the batches from which a network learns to whiten its input
TEMPERATURES = np.geomspace(0.5, 4, 85)


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    """`fold` holds nine log energies and five entropies of each epoch."""
    # 1. Windows of the training nights, as other recordings, sleepers and amplifiers might have given them.
    excerpts = Excerpts(fold.train, settings)

    # 2. Several networks, each from its own seed.
    members = [train_member(fold, f"member_{place}", excerpts, settings) for place in range(settings.members)]

    # 3. The mean of their logits, over a temperature that is fitted to the validation subjects, if any.
    serve = partial(serve_context_nets, members, mixture_weight=settings.mixture_weight)
    uncalibrated = compile_forward(serve(temperature=1.0))
    temperature = 1.0
    if len(fold.validation):
        temperature = fit_temperature(fold.validation.map_stretches(uncalibrated), fold.validation.stages)

    # 4. The test nights are staged whole, and again 30 minutes at a time.
    nap_stages = cut_into_naps(fold.test).map_stretches(uncalibrated).argmax(axis=1)
    yield Trained(
        variant="context",
        probabilities=apply_temperature(fold.test.map_stretches(uncalibrated), temperature),
        model=serve(temperature=temperature),
        reads_context=True,
        details={"temperature": np.array(temperature), "nap_stages": nap_stages},
    )


def train_member(fold: Fold, name: str, excerpts: Excerpts, settings: Settings) -> keras.Model:
    seed = fold.reseed(name)
    network = build_context_net(
        width=settings.width,
        heads=settings.heads,
        dilations=settings.dilations,
        dropout=settings.dropout,
        noise=settings.noise,
        amplitude=settings.amplitude,
        name=name,
    )
    inputs, _targets = excerpts(np.random.default_rng(seed), range(WHITENING_STEPS))
    windows = inputs[0]
    network.get_layer("shape").adapt(windows)

    # The last weights are kept: a few subjects are too noisy to choose a checkpoint by.
    epochs_per_step = settings.batch * settings.window
    steps = min(math.ceil(settings.passes * len(fold.train) / epochs_per_step), settings.max_steps)
    optimizer = context_optimizer(settings.learning_rate, steps=steps, weight_decay=settings.weight_decay)
    trainer = Trainer(network, optimizer, weighted_cross_entropy)
    fold.fit(name, trainer, excerpts, Schedule(steps=steps, check_every=50, steps_per_call=10))
    return network


def fit_temperature(probabilities: np.ndarray, stages: np.ndarray) -> float:
    """The temperature under which the scored stages are likeliest."""
    scored = np.flatnonzero(stages != UNSCORED)
    likelihoods = []
    for temperature in TEMPERATURES:
        of_expert_stage = apply_temperature(probabilities, temperature)[scored, stages[scored]]
        likelihoods.append(np.log(of_expert_stage).sum())
    return float(TEMPERATURES[np.argmax(likelihoods)])


def apply_temperature(probabilities: np.ndarray, temperature: float) -> np.ndarray:
    """softmax(logits / temperature), from softmax(logits)."""
    powered = np.maximum(probabilities.astype(np.float64), 1e-30) ** (1 / temperature)
    return powered / powered.sum(axis=1, keepdims=True)
