"""The filter banks (the paper's Figure 4)."""

from collections.abc import Iterator

import numpy as np

from experiments.harness.reporting import Picture, Section, plots
from experiments.harness.running.run_folder import Run
from experiments.phan_shared.settings import LEARNED
from preprocessing.features.spectrogram import RATE_HZ, triangular_bank


def sections(run: Run) -> Iterator[Section]:
    """For both of Phan's papers."""
    learned = [variant for variant in run.variants if variant in LEARNED]
    if not learned:
        return
    fold = run.folds[0]
    bank = fold.details[learned[0]]["bank"]
    banks = {"Triangular: S": triangular_bank(*bank.shape), "Learned: sigmoid(W) ⊙ S": bank}
    caption = f"The filter bank that the DNN learned in fold {fold.index}, below its shape matrix."
    yield Section("Filter bank", [plot_banks(banks, caption)])


def plot_banks(banks: dict[str, np.ndarray], caption: str) -> Picture:
    """A panel for each bank `[bins, filters]`."""
    figure, grid = plots.new_figure(len(banks), size=(9.5, 0.4 + 1.6 * len(banks)), sharex=True, sharey=True)
    for axes, (title, bank) in zip(grid.flat, banks.items(), strict=True):
        axes.set_prop_cycle(color=[plots.INK, plots.STAGE_COLOURS[0], plots.STAGE_COLOURS[4]])
        axes.plot(np.linspace(0, RATE_HZ / 2, len(bank)), bank, linewidth=1)
        axes.set(ylabel="Weight", xlim=(0, RATE_HZ / 2), ylim=(0, 1.05))
        axes.set_title(title, loc="left", fontsize=10)
    grid[-1, 0].set_xlabel("Frequency (Hz)")
    return Picture.of(figure, caption)
