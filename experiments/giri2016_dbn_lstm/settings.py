"""Giri et al.'s settings. Where they give none, those of Längkvist's code, which they ran."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from experiments.harness.experiment import Experiment, Lazy, Protocol
from experiments.harness.settings import setting
from preprocessing.datasets import ucddb
from preprocessing.datasets.dataset import Dataset
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.features.langkvist import LangkvistFeatures, ScaledBandSummaries

WINDOWS = (5, 10, 15)
VARIANTS = ("dbn", "dbn-hmm", "lstm-5", "lstm-10", "lstm-15", "dbn-lstm-5", "dbn-lstm-10", "dbn-lstm-15")


@dataclass(frozen=True, kw_only=True)
class Settings:
    nights: Literal[5, 25] = setting(5, "the nights of ucddb to use when --data is not given")
    features: Literal["langkvist", "band-summary"] = setting(
        "langkvist", "28 a second from EEG, EOG and EMG, or 18 an epoch from one EEG"
    )
    mains_hz: Literal[50, 60] = setting(50, "the notch filter's frequency")
    most_folds: int | None = setting(None, "group the subjects into this many folds, if there are more")
    repeats: int = setting(10, "how often each fold is trained, each time with another seed")
    drop_transitions: bool = setting(True, "do not train on the 30 s before and after a stage change")
    batches_per_pass: int | None = setting(None, "fix the length of a pass, whatever the size of the data")
    cosine_decay: bool = setting(False, "let Adam's and RMSprop's learning rates fall to zero")
    dbn_units: tuple[int, ...] = setting((200, 200), "the hidden units of each RBM")
    dbn_batch_size: int = setting(1000, "examples a batch, for the RBMs and the DBN", at_least=5)
    rbm_passes: int = setting(100, "passes of contrastive divergence for each RBM", at_least=0)
    rbm_learning_rate: float = setting(0.05, "the learning rate of contrastive divergence")
    linear_visible: bool = setting(True, "give the first RBM linear visible units if its input leaves 0..1")
    autoencoder_passes: int = setting(50, "passes of fine-tuning without labels", at_least=0)
    softmax_passes: int = setting(5, "passes that train the output layer alone", at_least=0)
    dbn_passes: int = setting(45, "passes of fine-tuning with labels, after those")
    dbn_learning_rate: float | None = setting(
        None, "fine-tune with Adam at this rate; none uses conjugate gradients"
    )
    hmm_counts: Literal["examples", "nights"] = setting(
        "examples", "count the HMM on the examples sorted by stage, or on whole nights"
    )
    lstm_units: tuple[int, ...] = setting((128, 64, 32), "the sizes of the LSTM layers")
    lstm_batch_size: int = setting(500, "windows a batch", at_least=5)
    lstm_passes: int = setting(100, "the LSTM's passes over the training set (the paper's epochs)")
    lstm_learning_rate: float = setting(1e-3, "RMSprop's learning rate")


PRESETS: dict[str, dict[str, Any]] = {
    "quick": {
        "most_folds": 3,
        "repeats": 1,
        "batches_per_pass": 50,
        "cosine_decay": True,
        "dbn_batch_size": 200,
        "rbm_passes": 10,
        "linear_visible": False,
        "autoencoder_passes": 0,
        "softmax_passes": 0,
        "dbn_passes": 20,
        "dbn_learning_rate": 0.01,
        "hmm_counts": "nights",
        "lstm_batch_size": 100,
        "lstm_passes": 8,
        "lstm_learning_rate": 0.003,
    },
    "smoke": {
        "most_folds": 2,
        "repeats": 1,
        "batches_per_pass": 60,
        "dbn_units": (16,),
        "dbn_batch_size": 50,
        "rbm_passes": 1,
        "linear_visible": False,
        "autoencoder_passes": 0,
        "softmax_passes": 0,
        "dbn_passes": 2,
        "dbn_learning_rate": 0.1,
        "hmm_counts": "nights",
        "lstm_units": (8,),
        "lstm_batch_size": 50,
        "lstm_passes": 1,
        "lstm_learning_rate": 0.02,
    },
}


def window_of(variant: str) -> int:
    """The segments that the LSTM of a variant such as `dbn-lstm-5` reads."""
    return int(variant.rpartition("-")[2])


def features(settings: Settings) -> Extractor:
    """Section 1.1: Längkvist's 28 features of each 1 s segment of the EEG, EOG and EMG."""
    if settings.features == "band-summary":
        return ScaledBandSummaries()
    return LangkvistFeatures(mains_hz=settings.mains_hz, eog_unit_uv=ucddb.UV_PER_UNIT, shifted_slope=True)


def adapt(settings: Settings, dataset: Dataset) -> Settings:
    """Tables of band summaries give only those. A setting that the data leave without effect is refused."""
    if dataset.summaries:
        settings = replace(settings, features="band-summary")
    if settings.nights == 25 and dataset.name != "ucddb-25":
        raise InputError(
            f"nights=25 would do nothing: --data chose {dataset.name}. Leave out one of the two."
        )
    if settings.features == "band-summary" and settings.mains_hz != Settings.mains_hz:
        raise InputError("mains_hz would do nothing: band summaries have no notch filter. Leave it out.")
    return settings


EXPERIMENT = Experiment(
    name="giri2016_dbn_lstm",
    title="A deep belief network with an HMM or an LSTM (Giri et al., 2016)",
    variants=VARIANTS,
    on_request={"lstm-20": {}, "dbn-lstm-20": {}},  # section 3.1 tries this window, and gives no figure
    settings=Settings,
    presets=PRESETS,
    data=lambda settings: "ucddb" if settings.nights == 5 else "ucddb-25",
    protocol=lambda settings, dataset: Protocol(folds=settings.most_folds, validation_subjects=0),
    features=features,
    train=Lazy("experiments.giri2016_dbn_lstm.method:train"),
    adapt=adapt,
    summarise=Lazy("experiments.giri2016_dbn_lstm.scores:summarise"),
    sections=Lazy("experiments.giri2016_dbn_lstm.report:sections"),
    audit=Lazy("experiments.giri2016_dbn_lstm.audit:audit"),
    rehearse=True,
)
