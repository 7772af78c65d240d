"""SeqSleepNet's settings, signals and folds. The defaults are those of the authors' runs on Sleep-EDF."""

from dataclasses import dataclass

from experiments.harness.experiment import Experiment, Lazy, Protocol
from experiments.harness.settings import setting
from experiments.phan_shared.protocol import AUTHORS_VALIDATION
from preprocessing.features.extractor import Extractor
from preprocessing.features.raw import RawEpochs, RawEpochsWithEog
from preprocessing.features.spectrogram import FilteredSpectrogram
from preprocessing.recordings.montage import role_of

WITH_EOG = "seqsleepnet-eog"


@dataclass(frozen=True, kw_only=True)
class Settings:
    signals: tuple[str, ...] = setting(("eeg",), "the roles or channels that it reads, such as eeg,eog,emg")
    sequence_epochs: int = setting(20, "L, the epochs in a sequence")
    bands: int = setting(32, "M, the filters of each channel's bank", below=65)
    units: int = setting(64, "the size of each direction of both RNNs")
    attention_size: int = setting(64, "the size of the attention layer")
    dropout: float = setting(0.25, "the dropout rate", at_least=0, below=1)
    l2: float = setting(1e-3, "lambda, the penalty on all weights but the filter banks'", at_least=0)
    batch_size: int = setting(32, "the sequences in a batch", at_least=2)
    learning_rate: float = setting(1e-4, "Adam's learning rate")
    cosine_decay: bool = setting(False, "let the learning rate fall to zero")
    passes: int = setting(10, "passes over all sequences of the training set")
    max_steps: int | None = setting(None, "the most training steps, if the passes would be more")
    validate_every: int = setting(100, "training steps between validations")
    patience: int | None = setting(None, "stop after this many validations without an accuracy as good")
    validation_subjects: int | None = setting(
        None, "subjects that choose the checkpoint; none means 4, or 7 for sleep-edf-78"
    )
    eog: bool = setting(
        False, f"read the EOG too; --variant {WITH_EOG} turns this on", neutral=True, variants=(WITH_EOG,)
    )

    @property
    def chooses_signals(self) -> bool:
        """Only then does the saved model take its signals as the last axis."""
        return self.signals != ("eeg",)


PRESETS = {
    "quick": {
        "sequence_epochs": 10,
        "units": 32,
        "attention_size": 32,
        "dropout": 0.1,
        "learning_rate": 5e-3,
        "cosine_decay": True,
        "passes": 30,
        "max_steps": 1000,
        "validate_every": 200,
    },
    "smoke": {
        "sequence_epochs": 4,
        "bands": 8,
        "units": 8,
        "attention_size": 4,
        "dropout": 0.0,
        "batch_size": 12,
        "learning_rate": 2e-2,
        "max_steps": 100,
    },
}


def protocol(settings: Settings, dataset: str) -> Protocol:
    """20 folds with the authors' four validation subjects each, or for Sleep-EDF-78, 10 folds with seven."""
    large = dataset == "sleep-edf-78"
    authors = [[subject - 1 for subject in fold] for fold in AUTHORS_VALIDATION]
    return Protocol(
        folds=10 if large else 20,
        validation_subjects=settings.validation_subjects or (7 if large else 4),
        published_validation=authors if dataset == "sleep-edf-20" else (),
        trim="seqsleepnet" if dataset in ("sleep-edf-20", "sleep-edf-78") else None,
    )


def list_signals(settings: Settings, variant: str) -> tuple[str, ...]:
    """What a variant reads. The one with the EOG adds it, unless the setting `signals` holds one."""
    if variant == WITH_EOG and "eog" not in map(role_of, settings.signals):
        return (*settings.signals, "eog")
    return settings.signals


def choose_features(settings: Settings) -> FilteredSpectrogram:
    """The spectrograms of all the signals that the run's variants read."""
    widest = WITH_EOG if settings.eog else "seqsleepnet"
    return FilteredSpectrogram(signals=list_signals(settings, widest))


def choose_raw_epochs(settings: Settings, variant: str) -> Extractor:
    """What the saved model takes."""
    if settings.chooses_signals:
        return RawEpochs(signals=list_signals(settings, variant))
    if variant == WITH_EOG:
        return RawEpochsWithEog()
    return RawEpochs()


EXPERIMENT = Experiment(
    name="seqsleepnet",
    title="SeqSleepNet (Phan et al., 2019)",
    variants=("seqsleepnet",),
    on_request={WITH_EOG: {"eog": True}},
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-20",
    protocol=protocol,
    features=choose_features,
    train=Lazy("experiments.seqsleepnet.method:train"),
    rehearse=True,
    gains_from_onednn=True,
)
