"""SleepTransformer's settings and folds. The defaults are those of the authors' code."""

from dataclasses import dataclass
from typing import Literal

from experiments.harness.experiment import Experiment, Lazy, Protocol
from experiments.harness.settings import setting
from preprocessing.features.spectrogram import FilteredSpectrogram


@dataclass(frozen=True, kw_only=True)
class Settings:
    signals: tuple[str, ...] = setting(("eeg",), "the roles or channels that it reads, such as eeg,eog")
    sequence_epochs: int = setting(21, "L, the epochs in a sequence")
    epoch_blocks: int = setting(4, "the blocks of the transformer over an epoch's frames")
    sequence_blocks: int = setting(4, "the blocks of the transformer over the epochs")
    heads: Literal[1, 2, 4, 8, 16, 32] = setting(8, "the heads of each block's attention")
    feed_forward_units: int = setting(1024, "the size of each block's hidden layer")
    attention_size: int = setting(64, "the size of the attention layer that pools the frames")
    dense_units: int = setting(1024, "the size of the two dense layers before the softmax")
    dropout: float = setting(0.1, "the dropout rate", at_least=0, below=1)
    l2: float = setting(1e-4, "lambda, the penalty on all weights", at_least=0)
    batch_size: int = setting(32, "the sequences in a batch")
    learning_rate: float = setting(1e-4, "Adam's learning rate")
    cosine_decay: bool = setting(False, "let the learning rate fall to zero")
    passes: int = setting(10, "passes over all sequences of the training set")
    max_steps: int | None = setting(None, "the most training steps, if the passes would be more")
    validate_every: int = setting(100, "training steps between validations")
    patience: int | None = setting(200, "stop after this many validations without an accuracy as good")
    patience_from_step: int = setting(100_000, "never stop early before this training step", at_least=0)
    validation_subjects: int | None = setting(
        None, "subjects that choose the checkpoint; none means 4, or 7 for sleep-edf-78"
    )


PRESETS = {
    "quick": {
        "sequence_epochs": 7,
        "epoch_blocks": 1,
        "sequence_blocks": 1,
        "heads": 4,
        "feed_forward_units": 128,
        "dense_units": 128,
        "dropout": 0.0,
        "batch_size": 16,
        "learning_rate": 1e-3,
        "cosine_decay": True,
        "passes": 30,
        "max_steps": 600,
        "validate_every": 200,
    },
    "smoke": {
        "sequence_epochs": 3,
        "epoch_blocks": 1,
        "sequence_blocks": 1,
        "heads": 2,
        "feed_forward_units": 16,
        "attention_size": 8,
        "dense_units": 32,
        "dropout": 0.0,
        "batch_size": 8,
        "learning_rate": 2e-3,
        "max_steps": 60,
    },
}


def protocol(settings: Settings, dataset: str) -> Protocol:
    """Ten folds with seven validation subjects for Sleep-EDF-78, and otherwise 20 folds with four."""
    if dataset == "sleep-edf-78":
        return Protocol(folds=10, validation_subjects=settings.validation_subjects or 7, trim="seqsleepnet")
    trim = "seqsleepnet" if dataset == "sleep-edf-20" else None
    return Protocol(folds=20, validation_subjects=settings.validation_subjects or 4, trim=trim)


def choose_features(settings: Settings) -> FilteredSpectrogram:
    return FilteredSpectrogram(signals=settings.signals)


EXPERIMENT = Experiment(
    name="sleeptransformer",
    title="SleepTransformer (Phan et al., 2022)",
    variants=("sleeptransformer",),
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-78",
    protocol=protocol,
    features=choose_features,
    train=Lazy("experiments.sleeptransformer.method:train"),
    rehearse=True,
    gains_from_onednn=True,
)
