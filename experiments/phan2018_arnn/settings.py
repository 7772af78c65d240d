"""The RNN's settings, data and folds. The defaults are the paper's (Table Ia and section IV-C)."""

import importlib.util
from dataclasses import dataclass
from typing import Literal

from experiments.harness.experiment import Experiment, Lazy
from experiments.harness.settings import setting
from experiments.phan_shared.protocol import protocol
from experiments.phan_shared.settings import QUICK, SMOKE, PhanSettings, bank_setting
from preprocessing.errors import InputError
from preprocessing.features.spectrogram import Spectrogram

SVM_VARIANTS = ("arnn1-svm", "arnn2-svm")


@dataclass(frozen=True, kw_only=True)
class Settings(PhanSettings):
    bank_in_bed: bool = bank_setting(True, "in Setting 2, use the banks of --trim in-bed")
    depth: int = setting(2, "L, the number of GRU layers in each direction")
    units: int = setting(256, "the size of a hidden state")
    attention_size: int = setting(96, "the size of the attention weights")
    dropout_between_layers: bool = setting(True, "if false, dropout is only below and above all GRU layers")
    project: bool = setting(True, "if false, leave out the output layer of equation 10")
    initial_weights: Literal["tensorflow-1", "keras"] = setting(
        "tensorflow-1", "the library whose initial GRU weights are used"
    )
    svm_cost: float = setting(1e-3, "LIBLINEAR's C", variants=SVM_VARIANTS)
    svm_solver: Literal["auto", "liblinear", "scikit-learn"] = setting(
        "auto",
        "liblinear (liblinear-official) or scikit-learn's copy; auto takes the first if it is installed",
        neutral=True,
        variants=SVM_VARIANTS,
    )

    def __post_init__(self) -> None:
        if self.svm_solver == "liblinear" and not has_liblinear():
            raise InputError(
                "svm_solver=liblinear needs the package liblinear-official. In the project's folder, run: "
                'pip install ".[liblinear]" (it needs a C++ compiler). Or use --set svm_solver=scikit-learn.'
            )


def has_liblinear() -> bool:
    return importlib.util.find_spec("liblinear") is not None


def choose_svm_solver(settings: Settings) -> str:
    if settings.svm_solver != "auto":
        return settings.svm_solver
    return "liblinear" if has_liblinear() else "scikit-learn"


PRESETS = {
    "quick": {**QUICK, "units": 32, "attention_size": 32, "learning_rate": 5e-3, "max_steps": 800},
    "smoke": {**SMOKE, "units": 8, "attention_size": 8, "depth": 1, "max_steps": 50},
}


EXPERIMENT = Experiment(
    name="phan2018_arnn",
    title="The attention RNN with a linear SVM (Phan et al., 2018)",
    variants=("arnn1", "arnn1-svm", "arnn2", "arnn2-svm"),
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-20",  # IV-A
    protocol=protocol,  # IV-B
    features=lambda settings: Spectrogram(),  # II-A
    train=Lazy("experiments.phan2018_arnn.method:train"),
    sections=Lazy("experiments.phan2018_arnn.report:sections"),
    facts=lambda settings: {"svm_solver": choose_svm_solver(settings)},
    rehearse=True,
    gains_from_onednn=True,
)
