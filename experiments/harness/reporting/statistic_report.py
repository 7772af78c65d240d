"""The Bland-Altman figures of the sleep statistics, as a table and as plots."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from experiments.harness.reporting import plots
from experiments.harness.reporting.page import Picture, Table
from experiments.harness.reporting.spelling import MISSING, spell_number
from experiments.scoring.bland_altman import Z_95_FROM_ABSOLUTE, expected_differences
from experiments.scoring.statistic_errors import Measures, collect, name_statistic

# Of these, the first six that a scoring's classes define are plotted.
_PLOTTED = (
    "total_sleep_time_min",
    "sleep_latency_min",
    "wake_after_sleep_onset_min",
    "REM_min",
    "N3_min",
    "deep_min",
    "light_min",
    "NREM_min",
    "rem_latency_min",
    "sleep_efficiency_percent",
)


def spell_error(figures: Mapping[str, Any]) -> str:
    """The bias and, in brackets, the limits of agreement."""
    bias = spell_number(figures["bias"], sign="+")
    if figures["sd"] is None:
        return bias
    return f"{bias} ({_spell_range([figures['lower'], figures['upper']])})"


def statistics_table(statistics: Mapping[str, Any], *, reference: str, other: str) -> Table:
    rows = [
        [
            name_statistic(key),
            str(figures["nights"]),
            spell_number(figures["reference_mean"]),
            spell_number(figures["bias"], sign="+"),
            _spell_range((figures["intervals"] or {}).get("bias")),
            _spell_range([figures["lower"], figures["upper"]]),
            _spell_trend(figures),
        ]
        for key, figures in statistics.items()
    ]
    notes = []
    if any(figures["proportional"] or figures["heteroscedastic"] for figures in statistics.values()):
        notes.append(
            "The last column gives bias ± limits where they depend on x, the reference's value. "
            "Use it in place of the constant ones."
        )
    skewed = [name_statistic(key) for key, figures in statistics.items() if figures["not_normal"]]
    if skewed:
        notes.append(
            f"The differences are not normal, so the limits are rough, for: {'; '.join(skewed)}. "
            "The JSON file has a bootstrap interval and limits from logarithms for these."
        )
    caption = f"Differences are {other} minus {reference}."
    columns = [
        "Statistic",
        "Nights",
        "Mean of reference",
        "Bias",
        "95 % interval",
        "Limits of agreement",
        "Trend",
    ]
    return Table(columns, rows, caption, notes=notes)


def plot_statistics(
    statistics: Mapping[str, Any], references: Sequence[Measures], others: Sequence[Measures], *, title: str
) -> Picture:
    """`title` says what is subtracted from what."""
    keys = [key for key in _PLOTTED if key in statistics and statistics[key]["nights"]][:6]
    figure, panels = plots.new_panels(len(keys), height=2.4)
    plots.fix_margins(figure)
    for axes, key in zip(panels, keys, strict=True):
        reference = collect(references, key)
        axes.axhline(0, color=plots.GREY, linewidth=0.6)
        opacity = max(0.2, min(0.85, 60 / len(reference)))
        difference = collect(others, key) - reference
        axes.plot(reference, difference, "o", color=plots.INK, markersize=3.5, alpha=opacity, mew=0)
        _draw_limits(axes, statistics[key], reference[np.isfinite(difference)])
        axes.set_title(name_statistic(key), fontsize=9.5, loc="left", y=1)
        axes.set_xlabel("Reference", fontsize=9, labelpad=2)
        axes.locator_params(nbins=5)
        axes.tick_params(labelsize=8)
    for axes in panels[::3]:
        axes.set_ylabel("Difference", fontsize=9)
    caption = (
        f"Each point is a night: {title}. The line is the bias, and the dashes are the limits of agreement."
    )
    return Picture.of(figure, caption)


def _draw_limits(axes: Any, figures: dict[str, Any], reference: np.ndarray) -> None:
    along = np.linspace(reference.min(), reference.max(), 30)
    bias, margin = expected_differences(figures, along)
    axes.plot(along, bias, color=plots.ACCENT, linewidth=1.3)
    for limit in (bias - margin, bias + margin):
        axes.plot(along, limit, color=plots.ACCENT, linewidth=0.9, linestyle="--")


def _spell_range(bounds: Sequence[float | None] | None) -> str:
    if not bounds or None in bounds:
        return MISSING
    return " to ".join(spell_number(bound, sign="+") for bound in bounds)


def _spell_trend(figures: Mapping[str, Any]) -> str:
    trend = figures["proportional"]
    spread = figures["heteroscedastic"]
    if not trend and not spread:
        return ""
    bias = _spell_line(trend) if trend else spell_number(figures["bias"])
    if spread:
        return f"{bias} ± {Z_95_FROM_ABSOLUTE} ({_spell_line(spread)})"
    return f"{bias} ± {trend['margin']:.1f}"


def _spell_line(line: Mapping[str, Any]) -> str:
    sign = "-" if line["slope"] < 0 else "+"
    return f"{line['intercept']:.1f} {sign} {abs(line['slope']):.3f}x"
