"""Settings, presets and folds. Sizes that Lekah et al. leave out are those of SleepEEGNet's released code."""

from dataclasses import dataclass, replace
from typing import Literal

from experiments.harness.experiment import Experiment, Lazy, Protocol
from experiments.harness.settings import setting
from preprocessing.datasets.dataset import Dataset
from preprocessing.errors import InputError
from preprocessing.features.raw import RawEpochs

LEKAH = ("cnn", "gru-autoencoder", "gru-embedding")
SLEEPEEGNET = ("sleepeegnet",)
VARIANTS = (*LEKAH, *SLEEPEEGNET)


@dataclass(frozen=True, kw_only=True)
class Settings:
    first_nights: int | None = setting(None, "use only the first nights; Tables 1 to 3 use 10", neutral=True)
    sequence_epochs: int = setting(10, "epochs in a sequence", below=241)

    first_filters: int = setting(64, "filters of each branch's first convolution")
    filters: int = setting(128, "filters of its other three")
    dropout: float = setting(0.5, "the CNN's dropout", at_least=0, below=1)
    units: int = setting(
        128, "width of the GRUs, the embedding, and each direction of the LSTM encoder", variants=VARIANTS[1:]
    )
    dense_units: tuple[int, ...] = setting((128, 64), "dense layers before the softmax", variants=LEKAH)
    lstm_layers: int = setting(2, "layers of sleepeegnet's encoder, and of its decoder", variants=SLEEPEEGNET)
    bidirectional: bool = setting(
        True, "sleepeegnet's encoder, as in its paper; false is its code's default", variants=SLEEPEEGNET
    )
    attention_units: int = setting(64, "width of sleepeegnet's attention layer", variants=SLEEPEEGNET)
    label_units: int = setting(10, "width of sleepeegnet's label embedding", variants=SLEEPEEGNET)

    loss: Literal["published", "mse", "mfe", "msfe", "cross-entropy", "balanced-cross-entropy"] = setting(
        "published", "published: mse, and balanced-cross-entropy for sleepeegnet"
    )
    balancing: Literal["published", "none", "smote", "sampling"] = setting(
        "published", "published: none, and smote for sleepeegnet"
    )
    smote_share: float = setting(0.6, "SMOTE raises each stage to this share of the commonest", below=10)
    l2: float = setting(1e-3, "sleepeegnet's weight penalty", at_least=0, variants=SLEEPEEGNET)
    label_dropout: float = setting(
        0.0, "share of labels hidden from teacher forcing", at_least=0, below=1, variants=SLEEPEEGNET
    )
    pretraining_steps: int = setting(0, "batches on which the CNN first learns alone", at_least=0)

    passes: int = setting(10, "passes over the training set", variants=LEKAH)
    sleepeegnet_passes: int = setting(120, "the same for sleepeegnet", variants=SLEEPEEGNET)
    max_steps: int | None = setting(None, "stop sooner, after this many batches")
    batch_sequences: int = setting(20, "sequences in a batch")
    optimiser: Literal["rmsprop", "adam"] = setting("rmsprop", "the optimiser")
    learning_rate: float = setting(1e-3, "its learning rate")
    rmsprop_start: float = setting(
        1.0, "sleepeegnet's first mean squared gradient, 1 in TensorFlow 1", at_least=0, variants=SLEEPEEGNET
    )
    cosine_decay: bool = setting(False, "let the learning rate fall to zero")
    clip_norm: float | None = setting(None, "the largest norm of the gradient")
    validations: int = setting(24, "checkpoints to choose from, by validation macro F1")
    patience: int | None = setting(None, "stop after this many validations without a better one")

    def for_variant(self, variant: str) -> "Settings":
        """With `loss`, `balancing`, `l2`, `passes` and `rmsprop_start` as this variant uses them."""
        if variant == "sleepeegnet":
            own = replace(self, passes=self.sleepeegnet_passes)
            published: dict = {"loss": "balanced-cross-entropy", "balancing": "smote"}
        else:
            own = replace(self, l2=0.0, rmsprop_start=0.0)  # as in PyTorch, which Lekah et al. used
            published = {"loss": "mse", "balancing": "none"}
        unset = {key: value for key, value in published.items() if getattr(own, key) == "published"}
        return replace(own, **unset)


PRESETS = {
    "quick": {
        "first_filters": 16,
        "filters": 16,
        "dropout": 0.0,
        "units": 32,
        "attention_units": 32,
        "l2": 0.0,
        "label_dropout": 0.9,
        "pretraining_steps": 1600,
        "passes": 50,
        "sleepeegnet_passes": 50,
        "max_steps": 900,
        "batch_sequences": 10,
        "optimiser": "adam",
        "learning_rate": 2e-3,
        "cosine_decay": True,
        "clip_norm": 1.0,
        "validations": 3,
    },
    "smoke": {
        "first_filters": 4,
        "filters": 4,
        "dropout": 0.0,
        "units": 8,
        "dense_units": (8,),
        "lstm_layers": 1,
        "attention_units": 8,
        "l2": 0.0,
        "max_steps": 10,
        "batch_sequences": 4,
        "validations": 1,
    },
}


def check_settings(settings: Settings, _: Dataset) -> Settings:
    if settings.smote_share != Settings.smote_share and settings.balancing in ("none", "sampling"):
        raise InputError(f"smote_share would do nothing with balancing={settings.balancing}. Leave it out.")
    if settings.rmsprop_start != Settings.rmsprop_start and settings.optimiser != "rmsprop":
        raise InputError(f"rmsprop_start would do nothing with optimiser={settings.optimiser}. Leave it out.")
    return settings


def protocol(settings: Settings, dataset: str) -> Protocol:
    """20 folds (3.2), but for SleepEEGNet's 10 on the whole of Sleep-EDF-78."""
    whole_78 = dataset == "sleep-edf-78" and settings.first_nights is None
    return Protocol(
        folds=10 if whole_78 else 20,
        trim="sleep-30" if dataset.startswith("sleep-edf") else None,
        choose_nights=lambda nights: nights[: settings.first_nights],
    )


EXPERIMENT = Experiment(
    name="lekah_seq2seq",
    title="CNN and sequence-to-sequence models (Lekah et al., 2021), and SleepEEGNet",
    variants=VARIANTS,
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-78",
    protocol=protocol,
    features=lambda settings: RawEpochs(),
    train=Lazy("experiments.lekah_seq2seq.method:train"),
    adapt=check_settings,
    summarise=Lazy("experiments.lekah_seq2seq.report:summarise"),
    sections=Lazy("experiments.lekah_seq2seq.report:sections"),
    rehearse=True,
    gains_from_onednn=True,
)
