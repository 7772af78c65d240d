"""U-Sleep's settings, signals and folds. The defaults are those of the authors' code."""

from dataclasses import dataclass, replace

from experiments.harness.experiment import Experiment, Lazy, Protocol
from experiments.harness.settings import setting
from preprocessing.datasets.dataset import Dataset, NightSource
from preprocessing.errors import InputError
from preprocessing.features.raw import RawEpochs
from preprocessing.recordings.montage import FURTHER_EEGS, role_of
from preprocessing.stages import EPOCH_S

RATE_HZ = 128.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    signals: tuple[str, ...] = setting(
        ("eeg", "eog"), "the roles or channels that every night must have; those of one kind take turns"
    )
    further_signals: tuple[str, ...] | None = setting(
        (*FURTHER_EEGS, "eog2"),
        "more channels that take turns with the roles eeg and eog, in the nights that have them",
        neutral=True,
    )
    widths: tuple[int, ...] = setting(
        (6, 9, 11, 15, 20, 28, 40, 55, 77, 108, 152, 214, 302), "the filters of each level, from the top"
    )
    kernel_size: int = setting(9, "the length of the convolutions")
    pool_size: int = setting(2, "how many times shorter each level is than the one above", at_least=2)
    stride: int = setting(1, "the samples that the top level reads as one step")
    momentum: float = setting(0.99, "batch normalisation's momentum", below=1)
    sequence_epochs: int = setting(35, "the epochs in a training window")
    erase_stretch: float = setting(
        0.1, "the probability that noise replaces a stretch of a window", at_least=0, below=1
    )
    erase_channel: float = setting(
        0.1, "the probability that noise replaces a channel of a window", at_least=0, below=1
    )
    batch_size: int = setting(64, "the windows in a batch")
    learning_rate: float = setting(1e-7, "AMSGrad's learning rate")
    cosine_decay: bool = setting(False, "let the learning rate fall to zero")
    round_steps: int = setting(446, "training steps between validations; 446 read a million epochs")
    rounds: int = setting(12_000, "the most rounds of training")
    patience: int | None = setting(200, "stop after this many rounds without a better macro F1")
    validation_subjects: int | None = setting(
        None, "subjects that choose the checkpoint; none means 4, or 7 for sleep-edf-78"
    )

    def __post_init__(self) -> None:
        if len(self.widths) < 2:
            raise InputError("The setting widths needs two or more values, such as widths=16,32.")
        if EPOCH_S * RATE_HZ % self.stride:
            raise InputError(
                f"The setting stride must divide an epoch's {EPOCH_S * RATE_HZ:g} samples, as 8 or 16 does, "
                f"and {self.stride} does not."
            )

    @property
    def optional_signals(self) -> tuple[str, ...]:
        """A role stands for every channel of its kind. A channel's name stands for that channel alone."""
        further = self.further_signals or ()
        return tuple(each for each in further if role_of(each) in self.signals and each not in self.signals)


PRESETS = {
    "quick": {
        "signals": ("eeg",),
        "widths": (32, 32, 48, 48, 48),
        "kernel_size": 3,
        "pool_size": 4,
        "stride": 32,
        "momentum": 0.95,
        "sequence_epochs": 9,
        "batch_size": 12,
        "learning_rate": 5e-3,
        "cosine_decay": True,
        "round_steps": 600,
        "rounds": 2,
    },
    "smoke": {
        "signals": ("eeg",),
        "widths": (16, 16),
        "kernel_size": 3,
        "pool_size": 8,
        "stride": 32,
        "momentum": 0.8,
        "sequence_epochs": 3,
        "batch_size": 8,
        "learning_rate": 2e-2,
        "round_steps": 100,
        "rounds": 1,
    },
}


def protocol(settings: Settings, dataset: str) -> Protocol:
    """The authors did not cross-validate. These are the folds of the other baselines."""
    if dataset == "sleep-edf-78":
        return Protocol(folds=10, validation_subjects=settings.validation_subjects or 7)
    return Protocol(folds=20, validation_subjects=settings.validation_subjects or 4)


def choose_features(settings: Settings) -> RawEpochs:
    return RawEpochs(rate_hz=RATE_HZ, signals=settings.signals, optional_signals=settings.optional_signals)


def drop_absent_signals(settings: Settings, dataset: Dataset) -> Settings:
    """A signal that no night has would only fill the cache with zeros."""
    present: list[str] = []
    for signal in settings.optional_signals:
        # A further EEG is the next that is not taken, so it is asked for together with those before it.
        before = [other for other in present if role_of(other) == role_of(signal)]
        if any(_has_signals(night, (*settings.signals, *before, signal)) for night in dataset.nights):
            present.append(signal)
    return replace(settings, further_signals=tuple(present) or None)


def _has_signals(night: NightSource, signals: tuple[str, ...]) -> bool:
    try:
        night.outline(signals)
    except InputError:
        return False
    return True


EXPERIMENT = Experiment(
    name="usleep",
    title="U-Sleep (Perslev et al., 2021)",
    variants=("usleep",),
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-78",
    protocol=protocol,
    features=choose_features,
    adapt=drop_absent_signals,
    train=Lazy("experiments.usleep.method:train"),
    rehearse=True,
    gains_from_onednn=True,
)
