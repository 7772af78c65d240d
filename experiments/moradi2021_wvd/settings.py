"""The settings. The paper states few, so the defaults are those of the MATLAB functions that it names."""

from dataclasses import dataclass
from typing import Any, Literal

from experiments.harness.experiment import Experiment, Lazy, Protocol
from experiments.harness.settings import setting
from experiments.moradi2021_wvd.variants import list_cells
from preprocessing.errors import InputError

_NETWORKS = ("neural-network", "cnn")


@dataclass(frozen=True, kw_only=True)
class Settings:
    classes: Literal[5, 6] = setting(6, "6 learns R&K stages 3 and 4 apart; 5 learns N3")
    image_size: int = setting(227, "pixels a side", at_least=16, below=1025)
    image_scale: Literal["linear", "log"] = setting("linear", "linear, or log (50 dB)")
    colour_map: Literal["viridis", "jet", "gray"] = setting("viridis", "viridis, jet or gray")
    backbone: Literal["alexnet", "resnet18", "tiny-random"] = setting(
        "alexnet", "alexnet, resnet18 or tiny-random (untrained)"
    )
    weights: str | None = setting(None, "your own copy of the backbone's weights")
    standardise: bool = setting(False, "z-score the features before NCA and the SVM")
    nca_regularisation: float | None = setting(None, "NCA's lambda; none is 1 / epochs", at_least=0)
    nca_iterations: int = setting(1000, "the most iterations of L-BFGS")
    classifier: Literal["svm", "lda", "neural-network", "cnn"] = setting(
        "svm", "svm, lda, neural-network or cnn"
    )
    kernel_scale: float | None = setting(1.0, "divides the features; none is the root of their number")
    box_constraint: float = setting(1.0, "the SVM's C")
    network_steps: int = setting(500, "training steps of neural-network and cnn")
    max_training_epochs: int = setting(8000, "of more, a random sample is used", at_least=10, below=30_001)

    def __post_init__(self) -> None:
        if self.backbone == "alexnet" and self.image_size != Settings.image_size:
            raise InputError(
                f"AlexNet reads images of 227 pixels, not {self.image_size}. Set image_size=227."
            )
        if self.weights is not None and self.backbone == "tiny-random":
            raise InputError(f"The setting weights would do nothing with backbone={self.backbone}.")
        # A preset's value is not the user's mistake.
        if self.classifier != "svm" and self.kernel_scale not in (1.0, None):
            self._refuse_idle("kernel_scale")
        if self.classifier != "svm" and self.box_constraint not in (1.0, _QUICK["box_constraint"]):
            self._refuse_idle("box_constraint")
        if self.classifier not in _NETWORKS and self.network_steps != Settings.network_steps:
            self._refuse_idle("network_steps")

    def _refuse_idle(self, name: str) -> None:
        raise InputError(f"The setting {name} would do nothing with classifier={self.classifier}.")


SCALED_KERNEL: dict[str, Any] = {"standardise": True, "kernel_scale": None, "box_constraint": 3.0}
MATLAB_KERNEL: dict[str, Any] = {"standardise": False, "kernel_scale": 1.0, "box_constraint": 1.0}
_QUICK = {**SCALED_KERNEL, "classes": 5, "image_scale": "log"}
PRESETS = {
    "quick": {**_QUICK, "nca_iterations": 40, "max_training_epochs": 2000},
    "smoke": {
        **_QUICK,
        "backbone": "tiny-random",
        "image_size": 32,
        "nca_iterations": 5,
        "max_training_epochs": 120,
    },
}


EXPERIMENT = Experiment(
    name="moradi2021_wvd",
    title="Wigner-Ville images, AlexNet features, NCA and kernel SVMs (Moradi et al., 2021)",
    variants=lambda settings: [cell.name for cell in list_cells(settings.classifier)],
    settings=Settings,
    presets=PRESETS,
    data="shhpsgdb",  # section 3.1
    protocol=lambda settings, dataset: Protocol(folds=5),
    features=Lazy("experiments.moradi2021_wvd.method:features"),
    train=Lazy("experiments.moradi2021_wvd.method:train"),
    adapt=Lazy("experiments.moradi2021_wvd.backbones:obtain_weights"),
    summarise=Lazy("experiments.moradi2021_wvd.summary:summarise"),
    sections=Lazy("experiments.moradi2021_wvd.report:sections"),
    audit=Lazy("experiments.moradi2021_wvd.audit:audit"),
)
