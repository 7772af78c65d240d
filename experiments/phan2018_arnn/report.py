"""Where in an epoch the network looks."""

from collections.abc import Iterator, Sequence

import numpy as np

from experiments.harness.reporting import Picture, Section, plots
from experiments.harness.running.run_folder import Run
from experiments.phan2018_cnn import report as phan2018_cnn
from preprocessing.features.spectrogram import RATE_HZ, log_power_spectrogram
from preprocessing.stages import EPOCH_S, STAGES

HIGHEST_HZ = 30


def sections(run: Run) -> Iterator[Section]:
    variant = run.variants[-1]
    fold = run.folds[0]
    details = fold.details[variant]
    figure = plot_attention(
        details["example_signals"],
        details["example_weights"],
        [STAGES[stage] for stage in details["example_stages"]],
        f"The attention weights of {variant.removesuffix('-svm')} (orange) over the signal, beside the "
        f"spectrogram. Each is the middle training epoch of its stage in fold {fold.index}. "
        "The dotted line is equal attention to all frames.",
    )
    yield Section("Attention", [figure])
    yield from phan2018_cnn.sections(run)


def plot_attention(signals: np.ndarray, weights: np.ndarray, titles: Sequence[str], caption: str) -> Picture:
    """A row for each epoch of `signals` `[n, 3000]`, with its `weights` `[n, 29]`."""
    spectrograms = log_power_spectrogram(signals)
    signals = signals - signals.mean(axis=1, keepdims=True)
    centres_s = np.arange(1, weights.shape[1] + 1)
    low, high = np.percentile(spectrograms, [25, 99.8])
    figure, grid = plots.new_figure(len(signals), 2, size=(9.5, 0.5 + 1.35 * len(signals)), sharex=True)
    for (left, right), signal, alpha, spectrogram, title in zip(
        grid, signals, weights, spectrograms, titles, strict=True
    ):
        left.plot(np.arange(len(signal)) / RATE_HZ, signal, color=plots.INK, linewidth=0.4)
        left.set(ylabel=f"{title}\nµV", ylim=np.array([-1, 1]) * np.abs(signals).max(), xlim=(0, EPOCH_S))
        extent = (0.5, centres_s[-1] + 0.5, 0, RATE_HZ / 2)
        right.imshow(
            spectrogram.T, origin="lower", aspect="auto", extent=extent, cmap="bone", vmin=low, vmax=high
        )
        right.set(ylabel="Hz", ylim=(0, HIGHEST_HZ))

        bars = left.twinx()
        bars.bar(centres_s, alpha, width=0.9, color=plots.STAGE_COLOURS[0], alpha=0.45)
        bars.axhline(1 / len(alpha), color="grey", linestyle=":", linewidth=0.8)
        bars.set(ylim=(0, 2.2 * weights.max()), yticks=[])
        line = right.twinx()
        line.plot(centres_s, alpha, color=plots.STAGE_COLOURS[0], linewidth=1.5)
        line.set(ylim=(0, 1.05 * weights.max()), ylabel="α")
    for axes in grid[-1]:
        axes.set_xlabel("Seconds")
    return Picture.of(figure, caption)
