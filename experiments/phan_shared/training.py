"""How both papers train: Adam on balanced batches, keeping the best validation checkpoint."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.harness.sampling import BalancedSampler
from experiments.harness.training import Batches, Schedule
from experiments.phan_shared.settings import PhanSettings
from experiments.phan_shared.validation import Validation
from preprocessing.stages import STAGES

if TYPE_CHECKING:
    import keras

    from experiments.harness.epochs import Epochs
    from experiments.harness.fold import Fold
    from experiments.phan_shared.images import Images
    from keras_models.training.trainer import Trainer

SHORT_STEPS = 100  # up to here, compiling a fast path takes longer than it saves
CURVE_POINTS = 30  # the learning curve has at least so many, if there are so many validations


def fit_on_balanced_batches(
    fold: Fold,
    name: str,
    build: Callable[[], keras.Model],
    images: Images,
    settings: PhanSettings,
    *,
    fast_trainer: type[Trainer],
) -> keras.Model:
    """The network that `build()` gives, with the weights that had the best validation accuracy."""
    from keras_models.fast.bfloat16 import copy_in_bfloat16
    from keras_models.training.trainer import Trainer, adam, cross_entropy

    size = settings.batch_size
    steps = count_steps(len(images.train), batch_size=size, passes=settings.passes, most=settings.max_steps)
    seed = fold.reseed(name)
    network = build()
    trainer = (Trainer if settings.bfloat16 or steps <= SHORT_STEPS else fast_trainer)(
        copy_in_bfloat16(network) if settings.bfloat16 else network,
        adam(settings.learning_rate, decay_steps=steps if settings.cosine_decay else None),
        _summed_cross_entropy if settings.loss == "sum" else cross_entropy,
    )

    # Balanced batches teach the network that every stage is equally common. `quick` corrects for that.
    prior = (np.bincount(images.train.stages, minlength=len(STAGES)) + 1.0) ** settings.prior_weight
    predict = trainer.predictor(size)
    validation = Validation(images.validation, lambda rows: predict(rows) * prior, batch=size)
    spacing = settings.validate_every * max(1, steps // settings.validate_every // CURVE_POINTS)
    curve_steps = [*range(spacing, steps, spacing), steps]

    fold.fit(
        name,
        trainer,
        epoch_batches(images.train, size, seed=seed, jitter=images.jitter if images.jitter.any() else None),
        Schedule(steps=steps, check_every=settings.validate_every, patience=settings.patience),
        score=lambda: validation.accuracy(only_if_best=int(trainer.optimizer.iterations) not in curve_steps),
    )
    curve = fold.curves[name]
    is_best = np.arange(len(curve)) == curve[:, 2].argmax()
    fold.curves[name] = curve[np.isin(curve[:, 0], curve_steps) | is_best]

    network.set_weights(trainer.model.get_weights())
    network.get_layer("softmax").bias.assign_add(np.log(prior / prior.max()))
    return network


def count_steps(examples: int, *, batch_size: int, passes: int, most: int | None) -> int:
    steps = passes * max(1, examples // batch_size)
    return min(steps, most or steps)


def _summed_cross_entropy(stages: Any, probabilities: Any) -> Any:
    from keras_models.training.trainer import cross_entropy

    return stages.shape[0] * cross_entropy(stages, probabilities)


def epoch_batches(train: Epochs, batch_size: int, *, seed: int, jitter: np.ndarray | None = None) -> Batches:
    """Each image gets a random multiple of each row of `jitter` `[kinds, bands]` added to all its frames."""
    sampler = BalancedSampler(train.stages, batch_size=batch_size, seed=seed)

    def batches(rng: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        positions = sampler.draw(steps)
        images = train.take(positions)
        if jitter is not None:
            images += (rng.standard_normal((*positions.shape, len(jitter)), np.float32) @ jitter)[:, :, None]
        return images, train.stages[positions]

    return batches
