"""Training on several datasets at once, as the bundled model is."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from experiments.context_net.excerpts import Excerpts
from experiments.context_net.method import build_trainer, plan_training
from experiments.context_net.settings import Settings
from experiments.harness.data.loading import load_epochs
from experiments.harness.reporting import terminal
from preprocessing.datasets.dataset import Dataset
from preprocessing.features.band_levels import BandLevels

if TYPE_CHECKING:
    import keras

FOLDS = 5


def leave_out(dataset: Dataset, fold: int) -> Dataset:
    """Without every fifth of its sorted subjects, so that each fold tests on every dataset."""
    tested = sorted({night.subject for night in dataset.nights})[fold::FOLDS]
    return replace(dataset, nights=tuple(night for night in dataset.nights if night.subject not in tested))


def train_on_cohorts(
    frontal: Sequence[Dataset], central: Sequence[Dataset], settings: Settings, *, seed: str
) -> keras.Model:
    """Every subject counts equally. All of them train, so the temperature is not fitted and stays 1."""
    from keras_models.networks.context_net import serve_context_nets
    from keras_models.training.seeding import set_seed

    datasets = [*frontal, *central]
    nights = [(place, night) for place, dataset in enumerate(datasets) for night in dataset.nights]
    epochs = load_epochs(replace(datasets[0], nights=tuple(night for _, night in nights)), BandLevels())
    excerpts = Excerpts(
        epochs,
        settings,
        central=np.array([place >= len(frontal) for place, _ in nights]),
        subjects=np.unique([f"{place}/{night.subject}" for place, night in nights], return_inverse=True)[1],
    )
    schedule, members = plan_training(settings, len(epochs)), []
    for name in (f"member_{place}" for place in range(settings.members)):
        own_seed = zlib.crc32(f"{seed}/{name}".encode()) % 2**31
        set_seed(own_seed)
        trainer = build_trainer(settings, excerpts, steps=schedule.steps, name=name, seed=own_seed)
        random, steps = np.random.default_rng([own_seed, 1]), range(schedule.steps)
        for first in terminal.track(steps[:: schedule.steps_per_call], f"Training {name}"):
            trainer.run(*excerpts(random, steps[first : first + schedule.steps_per_call]))
        members.append(trainer.model)
    return serve_context_nets(members, mixture_weight=settings.mixture_weight, temperature=1.0)
