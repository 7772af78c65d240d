"""One model's probabilities for one night, checked, and what limits them."""

from typing import Any

import numpy as np

from experiments.scoring import Caveat
from hypnolab.staging.bundled import BundledModel
from hypnolab.staging.models import Model, find_original, name_model
from preprocessing.errors import InputError
from preprocessing.nights.night import Night
from preprocessing.stages import STAGES

_ROUNDING = 1e-5
_SUM_TOLERANCE = 0.02  # five probabilities in bfloat16, or with two decimals, miss 1 by up to this much


def predict_night(model: Model, night: Night) -> np.ndarray:
    """Probabilities `[n, 5]`."""
    return check_probabilities(model.predict(night), len(night.index), model, night.name)


def check_probabilities(given: Any, epochs: int, model: Model, night_name: str) -> np.ndarray:
    """What a model returned, as finite probabilities that sum to one."""
    problem = f"The model {name_model(model.description)} gives no probabilities for {night_name}"
    values = np.asarray(given)
    if values.dtype.kind not in "biuf" or values.shape != (epochs, len(STAGES)):
        raise InputError(
            f"{problem}: it gives {values.dtype} of shape {list(values.shape)}. "
            "It must give numbers of shape "
            f"[{epochs}, {len(STAGES)}], with a row for each epoch and the columns {', '.join(STAGES)}."
        )
    columns = [str(column) for column in getattr(given, "columns", ())]
    if set(columns) & set(STAGES) and columns[1:4] != list(STAGES[1:4]):
        raise InputError(
            f"{problem}: its columns are {', '.join(columns)}. Order them as {', '.join(STAGES)}."
        )
    if not np.isfinite(values).all():
        raise InputError(f"{problem}: some are NaN or infinite. Check --unit, or use another model.")
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(np.float32)
    errors = np.abs(values.sum(axis=1) - 1)
    if np.any(values < 0) or np.any(errors > _SUM_TOLERANCE):
        raise InputError(
            f"{problem}: its values run from {values.min():.3g} to {values.max():.3g}, and an epoch's sum to "
            f"{values[errors.argmax()].sum():.3g}. They must be at least 0 and sum to 1. "
            "Logits need a softmax."
        )
    if np.any(errors > _ROUNDING):
        return values / values.sum(axis=1, keepdims=True)
    return values


def doubt_training(model: Model) -> list[Caveat]:
    """What limits every result of this model."""
    description = model.description
    caveats = [Caveat(each["kind"], each["text"]) for each in description.get("caveats", ())]
    origin = description.get("data", {}).get("origin")
    if origin in ("simulated", "surrogate"):
        text = f"The model was trained on {origin} signals, so its stages say little of a real night."
        caveats.append(Caveat("training-data", text))
    elif description.get("preset") == "smoke":
        caveats.append(Caveat("barely-trained", "The model comes from a smoke run and is barely trained."))
    return caveats


def has_early_rem_rule(model: Model) -> bool:
    original = find_original(model)
    return isinstance(original, BundledModel) and original.has_early_rem_rule


def doubt_early_rem_rule(model: Model, features: np.ndarray, index: np.ndarray) -> list[Caveat]:
    """A caveat if the rule of bundled-2 changed a stage of this night."""
    original = find_original(model)
    if not (isinstance(original, BundledModel) and original.has_early_rem_rule):
        return []
    seen = original.predict_without_rule(features, index).argmax(axis=1)
    ruled = original.predict_features(features, index).argmax(axis=1)
    changed = index[seen != ruled]
    if not len(changed):
        return []
    text = (
        f"A rule of {name_model(original.description)} against early REM changed the stage of {len(changed)} "
        f"epoch(s) to wake, from epoch {changed[0]} on. It hides sleep-onset REM, "
        "so the sleep latency and the "
        "REM latency may be too long. bundled-3 has no such rule."
    )
    return [Caveat("rule-changed-stages", text)]
