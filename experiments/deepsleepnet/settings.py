"""DeepSleepNet's settings and folds. The defaults are the paper's."""

from dataclasses import dataclass

from experiments.harness.experiment import Experiment, Lazy, Protocol
from experiments.harness.settings import setting
from preprocessing.features.raw import RawEpochs


@dataclass(frozen=True, kw_only=True)
class Settings:
    filters: int = setting(
        64, "the filters of each branch's first convolution; later ones have twice as many"
    )
    stride: int = setting(6, "the first stride of the branch with small filters, in samples", below=51)
    units: int = setting(512, "the size of each of the four LSTMs")
    dropout: float = setting(0.5, "the dropout rate", at_least=0, below=1)
    momentum: float = setting(0.999, "the momentum of batch normalisation", at_least=0, below=1)
    l2: tuple[float, float] = setting(
        (1e-3, 1e-3), "the penalty on each branch's first kernel; the authors' code has 0.001,0", at_least=0
    )
    pretrain_batch_size: int = setting(100, "pre-training: the epochs in a batch")
    pretrain_learning_rate: float = setting(1e-4, "pre-training: Adam's learning rate")
    pretrain_passes: int = setting(100, "pre-training: passes over the oversampled training set")
    pretrain_max_steps: int | None = setting(None, "pre-training: the most training steps")
    batch_size: int = setting(10, "fine-tuning: the parts of a night that are read side by side")
    sequence_epochs: int = setting(25, "fine-tuning: the epochs that one training step takes from each part")
    cnn_learning_rate: float = setting(1e-6, "fine-tuning: the learning rate of the two CNN branches")
    learning_rate: float = setting(1e-4, "fine-tuning: the learning rate of the other layers")
    clip_norm: float = setting(10.0, "fine-tuning: the largest norm of all gradients together")
    passes: int = setting(200, "fine-tuning: passes over the training set")
    max_steps: int | None = setting(None, "fine-tuning: the most training steps")
    cosine_decay: bool = setting(False, "let every learning rate fall to zero")
    validation_subjects: int | None = setting(
        None, "subjects that choose the checkpoint; with none, the last weights are kept"
    )
    patience: int | None = setting(
        None, "end each step after this many passes without a better accuracy on (by default) 2 subjects"
    )

    @property
    def validating_subjects(self) -> int:
        """None, as the authors have, unless they are asked for or `patience` needs them."""
        if self.validation_subjects:
            return self.validation_subjects
        return 2 if self.patience else 0


PRESETS = {
    "quick": {
        "filters": 16,
        "stride": 12,
        "units": 64,
        "dropout": 0.2,
        "momentum": 0.99,
        "pretrain_learning_rate": 3e-3,
        "pretrain_max_steps": 1200,
        "cnn_learning_rate": 1e-4,
        "learning_rate": 2e-3,
        "max_steps": 400,
        "cosine_decay": True,
        "validation_subjects": 2,
    },
    "smoke": {
        "filters": 4,
        "stride": 25,
        "units": 8,
        "dropout": 0.0,
        "momentum": 0.8,
        "pretrain_batch_size": 32,
        "pretrain_learning_rate": 1e-2,
        "pretrain_max_steps": 60,
        "batch_size": 4,
        "sequence_epochs": 10,
        "learning_rate": 1e-2,
        "max_steps": 30,
    },
}


def protocol(settings: Settings, dataset: str) -> Protocol:
    """20 folds, which in Sleep-EDF-20 hold one subject each."""
    return Protocol(
        folds=20,
        validation_subjects=settings.validating_subjects,
        trim="deepsleepnet" if dataset in ("sleep-edf-20", "sleep-edf-78") else None,
    )


EXPERIMENT = Experiment(
    name="deepsleepnet",
    title="DeepSleepNet (Supratak et al., 2017)",
    variants=("deepsleepnet",),
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-20",
    protocol=protocol,
    features=lambda settings: RawEpochs(),
    train=Lazy("experiments.deepsleepnet.method:train"),
    rehearse=True,
    gains_from_onednn=True,
)
