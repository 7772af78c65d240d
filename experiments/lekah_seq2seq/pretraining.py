"""The CNN learns alone first. This is in neither paper: it lets the `quick` preset learn in minutes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from experiments.harness.sampling import BalancedSampler
from experiments.lekah_seq2seq.training import build_cnn, build_optimiser, build_schedule

if TYPE_CHECKING:
    from experiments.harness.fold import Fold
    from experiments.lekah_seq2seq.settings import Settings

VERSION = 1  # raise it when pretraining changes, so that cached weights are not reused
SETTINGS_READ = (
    *("first_filters", "filters", "dropout", "pretraining_steps", "batch_sequences", "sequence_epochs"),
    *("optimiser", "learning_rate", "cosine_decay", "clip_norm", "validations"),
)


def pretrain_cnn(fold: Fold, settings: Settings) -> list[np.ndarray]:
    """A CNN's weights, learned on single epochs, equally many of each stage, by cross-entropy."""
    from keras_models.networks import build_lekah_cnn
    from keras_models.training.trainer import Trainer

    name, train, steps = "pretraining", fold.train, settings.pretraining_steps
    batch_size = settings.batch_sequences * settings.sequence_epochs
    sampler = BalancedSampler(train.stages, batch_size=batch_size, seed=fold.seed(name))

    def draw(_: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        positions = sampler.draw(steps)
        return train.take(positions), train.stages[positions].astype(np.int32)

    def learn() -> dict[str, np.ndarray]:
        fold.reseed(name)
        cnn = build_cnn(settings)
        model = build_lekah_cnn(cnn, dense_units=())
        trainer = Trainer(model, build_optimiser(model, settings.for_variant("cnn"), steps))
        fold.fit(name, trainer, draw, build_schedule(steps, settings.validations))
        return {"curve": fold.curves[name], **{str(place): w for place, w in enumerate(cnn.get_weights())}}

    key = [VERSION, train.fingerprint(), [getattr(settings, field) for field in SETTINGS_READ]]
    learned = fold.reuse(name, key, learn)
    fold.curves[name] = learned["curve"]
    return [learned[place] for place in sorted(filter(str.isdigit, learned), key=int)]
