"""The smallest paper, for testing the harness: one dense layer."""

import os
import signal
from dataclasses import dataclass
from pathlib import Path

from experiments.harness.command import main
from experiments.harness.experiment import Experiment, Protocol, Trained
from experiments.harness.settings import setting
from experiments.harness.training import Schedule
from preprocessing.features.spectrogram import Spectrogram


@dataclass(frozen=True, kw_only=True)
class Settings:
    steps: int = setting(60, "batches")


def leave_trace(fold, steps):
    """With TOY_TRACE set, log each call. A file `kill` beside the log ends a process within fold 1."""
    if "TOY_TRACE" in os.environ:
        log = Path(os.environ["TOY_TRACE"])
        if (fold.index, steps.start) == (1, 40) and log.with_name("kill").exists():
            log.with_name("kill").unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        with log.open("a") as file:
            file.write(f"{fold.index} {steps.start}\n")


def train(fold, settings, variants):
    from experiments.harness import training
    from keras_models.trainer import Trainer, adam, compile_forward

    # isort: split
    import keras

    training.CHECKPOINT_EVERY_S = 0
    assert (fold.test.stages == -1).all()
    if "TOY_KERNELS" in os.environ:
        Path(os.environ["TOY_KERNELS"]).write_text(os.environ["TF_ENABLE_ONEDNN_OPTS"])
    scored = fold.train.scored()

    def batches(rng, steps):
        leave_trace(fold, steps)
        positions = rng.integers(len(scored), size=(len(steps), 32))
        return scored.take(positions), scored.stages[positions]

    for variant in variants:
        fold.reseed(variant)
        layers = [
            keras.layers.GlobalAveragePooling1D(),
            keras.layers.Rescaling(0.1, -3),
            keras.layers.Dropout(0.2),
        ]
        model = keras.Sequential([keras.Input((29, 129)), *layers, keras.layers.Dense(5, "softmax")])
        forward = compile_forward(model)
        fold.fit(
            variant,
            Trainer(model, adam(0.02)),
            batches,
            Schedule(steps=settings.steps, check_every=20),
            score=lambda forward=forward: fold.validation.accuracy(fold.validation.map(forward)),
        )
        yield Trained(variant=variant, probabilities=fold.test.map(forward), model=model)


EXPERIMENT = Experiment(
    name="toy",
    title="A toy",
    variants=("one", "two"),
    settings=Settings,
    presets={"quick": {}, "smoke": {}},
    data="simulated",
    protocol=lambda settings, dataset: Protocol(folds=3),
    features=lambda settings: Spectrogram(),
    train=train,
)

if __name__ == "__main__":
    main(EXPERIMENT)
