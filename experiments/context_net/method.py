"""Our own network, which reads band summaries in the context of the whole night. `hypnolab stage` uses it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from experiments.context_net.calibration import apply_temperature, fit_temperature
from experiments.context_net.excerpts import Excerpts, cut_into_naps
from experiments.context_net.report import sections
from experiments.context_net.scores import summarise
from experiments.context_net.settings import PRESETS, Settings
from experiments.harness.experiment import Experiment, Protocol, Trained
from experiments.harness.training import Schedule
from preprocessing.features.band_levels import BandLevels

if TYPE_CHECKING:
    from experiments.harness.fold import Fold
    from keras_models.training.trainer import Trainer


def protocol(settings: Settings, dataset: str) -> Protocol:
    """The literature's folds. Validation subjects set one number, the temperature, so a few are enough."""
    if dataset == "sleep-edf-20":
        return Protocol(folds=20, validation_subjects=1)
    return Protocol(folds=10, validation_subjects=6)


def plan_training(settings: Settings, epochs: int) -> Schedule:
    """The schedule is fixed: a few subjects are too noisy to choose a checkpoint by."""
    wanted = math.ceil(settings.passes * epochs / (settings.batch * settings.window))
    return Schedule(steps=min(wanted, settings.max_steps), check_every=50, steps_per_call=10)


def build_trainer(settings: Settings, excerpts: Excerpts, *, steps: int, name: str, seed: int) -> Trainer:
    """One member, with its input whitened for what `excerpts` gives."""
    from keras_models.networks.context_net import build_context_net, context_optimizer, weighted_cross_entropy
    from keras_models.training.trainer import Trainer

    network = build_context_net(
        width=settings.width,
        heads=settings.heads,
        dilations=settings.dilations,
        dropout=settings.dropout,
        noise=settings.noise,
        amplitude=settings.amplitude,
        name=name,
    )
    (windows, *_), _ = excerpts(np.random.default_rng(seed), range(20))
    network.get_layer("shape").adapt(windows)
    optimizer = context_optimizer(settings.learning_rate, steps=steps, weight_decay=settings.weight_decay)
    return Trainer(network, optimizer, weighted_cross_entropy)


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    from keras_models.networks.context_net import serve_context_nets
    from keras_models.training.trainer import compile_forward

    # 1. Windows of the training nights, as other recordings, sleepers and amplifiers might have given them.
    excerpts, schedule = Excerpts(fold.train, settings), plan_training(settings, len(fold.train))

    # 2. Several networks, each from its own seed.
    members = []
    for name in (f"member_{place}" for place in range(settings.members)):
        trainer = build_trainer(settings, excerpts, steps=schedule.steps, name=name, seed=fold.reseed(name))
        fold.fit(name, trainer, excerpts, schedule)
        members.append(trainer.model)

    # 3. Their mean, with a temperature fitted to the validation subjects.
    serve = partial(serve_context_nets, members, mixture_weight=settings.mixture_weight)
    uncalibrated = compile_forward(serve(temperature=1.0))
    temperature = fit_temperature(fold.validation.map_stretches(uncalibrated), fold.validation.stages)
    yield Trained(
        variant="context",
        probabilities=apply_temperature(fold.test.map_stretches(uncalibrated), temperature),
        model=serve(temperature=temperature),
        reads_context=True,
        details={
            "temperature": np.array(temperature),
            "nap_stages": cut_into_naps(fold.test).map_stretches(uncalibrated).argmax(axis=1),
        },
    )


EXPERIMENT = Experiment(
    name="context_net",
    title="Band summaries in the context of the whole night (the bundled model)",
    variants=("context",),
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-78",
    protocol=protocol,
    features=lambda settings: BandLevels(),
    train=train,
    summarise=summarise,
    sections=sections,
    rehearse=True,
)
