"""The settings and the folds. There is no paper, so the defaults are those of the bundled model."""

from dataclasses import dataclass
from typing import Any

from experiments.harness.experiment import Experiment, Lazy, Protocol
from experiments.harness.settings import setting
from preprocessing.datasets.dataset import Dataset
from preprocessing.errors import InputError
from preprocessing.features.band_levels import BandLevels


@dataclass(frozen=True, kw_only=True)
class Settings:
    members: int = setting(3, "networks whose logits are averaged")
    width: int = setting(48, "channels of the convolutions")
    heads: int = setting(3, "learned means of the night that each epoch is compared with")
    dilations: tuple[int, ...] = setting((1, 2, 4, 8, 16), "each convolution's reach, in epochs")
    amplitude: bool = setting(True, "use the EEG's amplitude in short recordings")
    dropout: float = setting(0.1, "share of channels dropped in training", at_least=0, below=1)
    window: int = setting(80, "epochs in a training window")
    batch: int = setting(26, "windows in a training step")
    passes: float = setting(25.0, "passes over the training epochs")
    max_steps: int = setting(1800, "training steps at most, however many the epochs")
    learning_rate: float = setting(7e-3, "AdamW's peak rate, before the cosine decay")
    weight_decay: float = setting(0.05, "AdamW's decay", at_least=0)
    stage_weights: tuple[float, float, float, float, float] = setting(
        (1.0, 1.7, 1.0, 1.1, 1.1), "the loss's weights of W, N1, N2, N3 and REM"
    )
    mixture_weight: float = setting(0.0, "the weight of the night's own clusters of stages", at_least=0)
    noise: float = setting(0.0, "the noise added to the network's inputs in training", at_least=0)
    short_share: float = setting(0.35, "share of windows that are a whole recording", at_least=0, below=1)
    partial_share: float = setting(
        0.2, "share of windows with gaps; as many lack stages, or part of their night", at_least=0, below=1
    )
    sleeper_spread: float = setting(0.0, "how far imitated sleepers stray from the real ones", at_least=0)
    augment: bool = setting(True, "imitate other amplifiers and channels")
    other_lead_share: float = setting(0.55, "share of windows made to look central", at_least=0, below=1)
    other_lead_tilt: float = setting(0.15, "how much flatter their spectrum is, as an exponent", at_least=0)
    quiet_wake: bool = setting(True, "make their wake more like light sleep")
    # N1 is a sixth of Sleep-EDF-78's sleep, twice the usual share, and would be the answer to every doubt.
    other_lead_weights: tuple[float, float, float, float, float] = setting(
        (1.8, 0.35, 0.65, 2.3, 0.6), "the loss's weights in those windows"
    )
    central_cohorts: tuple[int, ...] | None = setting(
        None, "which --data, counted from 0, are of a real central channel", at_least=0, neutral=True
    )
    equal_subjects: bool = setting(False, "draw every subject equally often, not every epoch", neutral=True)
    calibrate: bool = setting(True, "keep validation subjects, to fit the temperature", neutral=True)


# For training and testing on whole nights of one channel. The bundled model must serve any recording.
_FOR_ONE_CHANNEL = {
    "amplitude": False,
    "short_share": 0.25,
    "partial_share": 0.0,
    "other_lead_share": 0.2,
    "other_lead_tilt": 0.0,
    "quiet_wake": False,
    "sleeper_spread": 0.8,
    "noise": 0.2,
    "mixture_weight": 0.5,
    "stage_weights": (1.0, 1.25, 1.0, 1.0, 1.0),
    "other_lead_weights": (1.0, 0.6, 1.0, 1.4, 1.0),
}
PRESETS: dict[str, dict[str, Any]] = {
    "quick": {
        **_FOR_ONE_CHANNEL,
        "dilations": (1, 2, 4, 8, 16, 32),
        "window": 128,
        "width": 64,
        "heads": 6,
        "batch": 8,
        "passes": 28,
        "max_steps": 1500,
        "learning_rate": 6e-3,
    },
    "smoke": {
        **_FOR_ONE_CHANNEL,
        "members": 1,
        "width": 16,
        "dilations": (1, 2),
        "window": 32,
        "batch": 16,
        "max_steps": 100,
        "passes": 200,
        "learning_rate": 4e-3,
    },
}


def protocol(settings: Settings, dataset: str) -> Protocol:
    """The literature's folds. Validation subjects set one number, the temperature, so a few are enough."""
    folds = 10
    validation_subjects = 6
    if dataset == "sleep-edf-20":
        folds = 20
        validation_subjects = 1
    return Protocol(folds=folds, validation_subjects=validation_subjects if settings.calibrate else 0)


def check_cohorts(settings: Settings, dataset: Dataset) -> Settings:
    count = len(dataset.cohorts)
    for place in settings.central_cohorts or ():
        if place >= count:
            raise InputError(
                f"central_cohorts names cohort {place}, but --data gave {count}. Count them from 0."
            )
    return settings


EXPERIMENT = Experiment(
    name="context_net",
    title="Band summaries in the context of the whole night (the bundled model)",
    variants=("context",),
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-78",
    protocol=protocol,
    features=lambda settings: BandLevels(),
    train=Lazy("experiments.context_net.method:train"),
    adapt=check_cohorts,
    summarise=Lazy("experiments.context_net.report:summarise"),
    sections=Lazy("experiments.context_net.report:sections"),
    rehearse=True,
)
