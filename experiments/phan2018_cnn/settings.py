"""The CNN's settings, data and folds. The defaults are the paper's (Table Ia)."""

from dataclasses import dataclass

from experiments.harness.experiment import Experiment, Lazy
from experiments.harness.settings import setting
from experiments.phan_shared.protocol import protocol
from experiments.phan_shared.settings import QUICK, SMOKE, PhanSettings
from preprocessing.features.spectrogram import Spectrogram


@dataclass(frozen=True, kw_only=True)
class Settings(PhanSettings):
    widths: tuple[int, ...] = setting((3, 5, 7), "w, the widths of the templates in frames", below=30)
    filters: int = setting(1000, "Q, the number of templates of each width")
    initial_deviation: float = setting(0.1, "the standard deviation of the initial weights")
    penalise_templates: bool = setting(True, "if false, only the softmax layer has the L2 penalty")


PRESETS = {
    "quick": {
        **QUICK,
        "filters": 128,
        "initial_deviation": 0.03,
        "dropout": 0.5,
        "learning_rate": 2e-3,
        "max_steps": 2000,
    },
    "smoke": {**SMOKE, "filters": 16, "max_steps": 100},
}


EXPERIMENT = Experiment(
    name="phan2018_cnn",
    title="The 1-max pooling CNN with a learned filter bank (Phan et al., 2018)",
    variants=("cnn1", "cnn2"),
    settings=Settings,
    presets=PRESETS,
    data="sleep-edf-20",  # III-A
    protocol=protocol,  # III-B
    features=lambda settings: Spectrogram(),  # II-A
    train=Lazy("experiments.phan2018_cnn.method:train"),
    sections=Lazy("experiments.phan2018_cnn.report:sections"),
    rehearse=True,
    gains_from_onednn=True,
)
