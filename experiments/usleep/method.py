"""U-Sleep (Perslev et al., npj Digital Medicine 2021): a convolutional network that reads a whole night."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from experiments.harness.training import Schedule
from experiments.scoring.agreement import confusion_matrix, macro_f1
from experiments.usleep.augmentation import erase_channel, erase_stretch
from experiments.usleep.settings import RATE_HZ, Settings, choose_features
from experiments.usleep.windows import RandomWindows, group_signals
from keras_models.networks.usleep import build_usleep, build_usleep_night_model
from keras_models.night_model import predict_whole_night
from keras_models.trainer import Trainer, adam, compile_forward, sequence_cross_entropy


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    # The network has one input for an EEG and one for an EOG. Any channel of the kind may fill it.
    groups = group_signals(fold.dataset, choose_features(settings))
    fold.reseed("usleep")
    network = build_usleep(
        channels=len(groups),
        rate_hz=RATE_HZ,
        widths=settings.widths,
        kernel_size=settings.kernel_size,
        pool_size=settings.pool_size,
        stride=settings.stride,
        momentum=settings.momentum,
    )

    # Staging: the whole night in one pass for each pair of channels, with the probabilities summed.
    night_model = build_usleep_night_model(network, groups=groups)
    stage_night = partial(predict_whole_night, compile_forward(night_model))

    # A training example: a cohort, a stage, a night, a window around that stage, and a pair of channels.
    # Each channel is scaled by its median and interquartile range in that night.
    windows = RandomWindows(fold.train, groups, length=settings.sequence_epochs)

    # Augmentation: noise may replace a stretch of the window, and one of its channels.
    def draw_example(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        signals, stages = windows.draw(rng)
        if rng.random() < settings.erase_stretch:
            erase_stretch(signals, rng)
        if rng.random() < settings.erase_channel:
            erase_channel(signals, rng)
        return signals, stages

    def batches(rng: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        examples = [draw_example(rng) for _ in range(len(steps) * settings.batch_size)]
        signals, stages = zip(*examples, strict=True)
        shape = (len(steps), settings.batch_size)
        return np.reshape(signals, (*shape, -1, len(groups))), np.reshape(stages, (*shape, -1))

    # Training: AMSGrad on the unweighted cross-entropy. The round with the best macro F1 is kept.
    def validate() -> float:
        predicted = fold.validation.map_nights(stage_night).argmax(axis=1)
        return float(macro_f1(confusion_matrix(fold.validation.stages, predicted)))

    steps = settings.rounds * settings.round_steps
    decay_steps = steps if settings.cosine_decay else None
    optimizer = adam(settings.learning_rate, decay_steps=decay_steps, amsgrad=True)
    schedule = Schedule(
        steps=steps, check_every=settings.round_steps, steps_per_call=1, patience=settings.patience
    )
    fold.fit("usleep", Trainer(network, optimizer, sequence_cross_entropy), batches, schedule, score=validate)

    yield Trained(
        variant="usleep",
        probabilities=fold.test.map_nights(stage_night),
        model=night_model,
        whole_night=True,
    )
