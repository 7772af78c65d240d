"""What a run measures beyond the usual scores: short recordings, the temperatures, and other models."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from experiments.harness.reporting import Section, Table, spell_score
from experiments.harness.reporting.published import load_published
from experiments.harness.running.run_folder import Run
from experiments.scoring.agreement import OVERALL, confusion_matrix, overall_scores
from experiments.scoring.calibration import calibration_error


def summarise(run: Run) -> dict[str, Any]:
    expert = run.pooled("expert")
    details = [fold.details["context"] for fold in run.folds]
    nap_stages = np.concatenate([each["nap_stages"] for each in details])
    scores = {
        "naps": overall_scores(confusion_matrix(expert, nap_stages)),
        "calibration_error": calibration_error(run.probabilities("context"), expert),
        "temperatures": [float(each["temperature"]) for each in details],
    }
    return {"variants": {"context": scores}}


def sections(run: Run) -> Iterator[Section]:
    whole = run.results["variants"]["context"]
    naps = summarise(run)["variants"]["context"]["naps"]
    inputs = {"Whole nights": whole, "30 minutes at a time": naps}
    table = _score_table("The model is given", inputs, "The same test epochs.")
    yield Section("Short recordings", [table], in_terminal=True)

    data = run.description["data"]
    others = {
        f"{result.method} ({result.source})": result.scores
        for result in load_published("context_net").results
        if result.setup.dataset == data["name"] and data["origin"] == "real"
    }
    if others:
        caption = "They read the raw signal, and their folds and epochs differ a little from ours."
        yield Section("Published models", [_score_table("Model", {"This run": whole, **others}, caption)])


def _score_table(heading: str, scores: Mapping[str, Mapping[str, Any]], caption: str) -> Table:
    rows = [[name, *(spell_score(row[key], key) for key in OVERALL)] for name, row in scores.items()]
    return Table([heading, "Accuracy", "Macro F1", "Kappa"], rows, caption)
