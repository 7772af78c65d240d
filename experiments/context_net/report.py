"""Whether the confidence can be believed, what a short recording costs, and how other models do."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.context_net.scores import confidence_curves, score_whole_nights, summarise
from experiments.harness.reporting import plots
from experiments.harness.reporting.page import Picture, Section, Table
from experiments.harness.reporting.published import load_published
from experiments.harness.reporting.score_tables import spell_score
from experiments.scoring.agreement import OVERALL

if TYPE_CHECKING:
    from experiments.harness.running.run_folder import Run


def sections(run: Run) -> Iterator[Section]:
    scores, curves = summarise(run)["variants"]["context"], confidence_curves(run)
    figure, ((left, right),) = plots.new_figure(1, 2, size=(9.5, 3.4))
    left.plot([0.2, 1], [0.2, 1], color="grey", linewidth=0.8, linestyle="--")
    left.plot(curves.confidence, curves.accuracy, color=plots.INK, marker="o")
    left.set(xlabel="Confidence", ylabel="Agreement with the expert")

    right.plot(np.linspace(0, 100, len(curves.errors_found)), 100 * curves.errors_found, color=plots.INK)
    right.set(xlabel="Epochs reviewed, least confident first (%)", ylabel="Disagreements found (%)")
    caption = (
        f"Test epochs. On average the confidence is {100 * scores['calibration_error']:.1f} "
        "points from the agreement. Each fold's temperature was fitted to its validation subjects."
    )
    yield Section("Confidence", [Picture.of(figure, caption)])

    whole = score_whole_nights(run)
    inputs = {"Whole nights": whole, "30 minutes at a time": scores["naps"]}
    table = _score_table("The model is given", inputs, "The same test epochs.")
    yield Section("Short recordings", [table], in_terminal=True)

    data = run.description["data"]
    others = {
        f"{result.method} ({result.source})": result.scores
        for result in load_published("context_net").results
        if (result.setup.dataset, "real") == (data["name"], data["origin"])
    }
    if others:
        caption = "They read the raw signal, and their folds and epochs differ a little from ours."
        yield Section("Published models", [_score_table("Model", {"This run": whole, **others}, caption)])


def _score_table(heading: str, scores: Mapping[str, Mapping[str, Any]], caption: str) -> Table:
    rows = [[name, *(spell_score(row[key], key) for key in OVERALL)] for name, row in scores.items()]
    return Table([heading, "Accuracy", "Macro F1", "Kappa"], rows, caption)
