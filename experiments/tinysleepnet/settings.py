"""TinySleepNet's settings and folds. The defaults are those of the authors' code."""

from dataclasses import dataclass

from experiments.harness.experiment import Experiment, Lazy, Protocol
from experiments.harness.settings import setting
from preprocessing.features.raw import RawEpochs

SLEEP_EDF = ("sleep-edf-20", "sleep-edf-78")


@dataclass(frozen=True, kw_only=True)
class Settings:
    filters: int = setting(128, "the filters of each convolution")
    stride: int = setting(6, "the first convolution's stride in samples; the paper's figure has 25", below=51)
    units: int = setting(128, "the size of the LSTM")
    dropout: float = setting(0.5, "the dropout rate", at_least=0, below=1)
    momentum: float | None = setting(
        None, "batch normalisation's momentum; with none, it never uses the data's statistics", below=1
    )
    input_scale: float = setting(1.0, "a factor for the microvolts; below 1, it counters the late start")
    n1_weight: float = setting(1.5, "the weight of an N1 epoch in the loss")
    l2: float = setting(1e-3, "the penalty on the convolutions' kernels", at_least=0)
    shift_s: float = setting(3.0, "the largest random shift of a night's signal", at_least=0, below=30)
    skip_epochs: int = setting(4, "the most epochs skipped at the start of a night", at_least=0)
    segment_epochs: int | None = setting(
        None, "cut the training nights into segments of at most this length, and shuffle those"
    )
    batch_size: int = setting(15, "the nights that are read side by side")
    sequence_epochs: int = setting(20, "the epochs that one training step takes from each night")
    learning_rate: float = setting(1e-4, "Adam's learning rate")
    cosine_decay: bool = setting(False, "let the learning rate fall to zero")
    clip_norm: float = setting(5.0, "the largest norm of all gradients together")
    passes: int = setting(200, "passes over the training set")
    max_steps: int | None = setting(None, "the most training steps, if the passes would be more")
    patience: int | None = setting(None, "end after so many passes without a gain; the authors use 51")
    validation_subjects: int | None = setting(
        None, "subjects that choose the checkpoint; none means 2, or 7 for sleep-edf-78"
    )


PRESETS = {
    "quick": {
        "filters": 32,
        "stride": 12,
        "units": 64,
        "dropout": 0.2,
        "momentum": 0.97,
        "segment_epochs": 60,
        "sequence_epochs": 10,
        "learning_rate": 3e-3,
        "cosine_decay": True,
        "max_steps": 3000,
    },
    "smoke": {
        "filters": 8,
        "stride": 25,
        "units": 16,
        "dropout": 0.0,
        "momentum": 0.8,
        "segment_epochs": 30,
        "batch_size": 8,
        "sequence_epochs": 5,
        "learning_rate": 3e-3,
        "max_steps": 100,
    },
}


def protocol(settings: Settings, dataset: str) -> Protocol:
    """20 folds, or 10 for Sleep-EDF-78. A tenth of the other subjects validate."""
    folds = 20
    validation_subjects = 2
    if dataset == "sleep-edf-78":
        folds = 10
        validation_subjects = 7
    return Protocol(
        folds=folds,
        validation_subjects=settings.validation_subjects or validation_subjects,
        trim="tinysleepnet" if dataset in SLEEP_EDF else None,
    )


def warn_of_late_start(settings: Settings) -> list[str]:
    """Nothing scales the microvolts down in the authors' network, so its LSTM starts saturated."""
    if settings.momentum is not None or settings.input_scale < 1:
        return []
    return [
        "TinySleepNet starts late, as its authors' code does: on Sleep-EDF, their validation accuracy stays "
        "at chance for 20 to 35 passes (5,000 to 9,000 training steps). Do not stop it early; their own "
        "rule is --set patience=51. --set input_scale=0.02 removes the cause, but departs from the paper."
    ]


EXPERIMENT = Experiment(
    name="tinysleepnet",
    title="TinySleepNet (Supratak and Guo, 2020)",
    variants=("tinysleepnet",),
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-20",
    protocol=protocol,
    features=lambda settings: RawEpochs(),
    train=Lazy("experiments.tinysleepnet.method:train"),
    remarks=warn_of_late_start,
    rehearse=True,
    gains_from_onednn=True,
)
