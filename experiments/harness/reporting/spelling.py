"""How figures are written in tables."""

from collections.abc import Sequence

MISSING = "–"
_NAMES = {"macro_f1": "Macro F1", "f1": "F1", "one_vs_rest_accuracy": "Mean one-against-the-rest accuracy"}


def name_metric(metric: str) -> str:
    return _NAMES.get(metric, metric.replace("_", " ").capitalize().replace(" f1", " F1"))


def spell_score(value: float | None, metric: str = "", *, sign: str = "") -> str:
    """In percent, except kappa. `sign="+"` writes the sign of a positive value too."""
    if value is None:
        return MISSING
    if metric == "kappa":
        return f"{value:{sign}z.3f}"
    return f"{100 * value:{sign}z.1f}"


def spell_interval(bounds: Sequence[float] | None, metric: str = "", *, sign: str = "") -> str:
    if not bounds:
        return MISSING
    return " to ".join(spell_score(bound, metric, sign=sign) for bound in bounds)


def spell_spread(mean: float | None, sd: float | None, metric: str = "") -> str:
    """Mean ± SD, or the mean alone."""
    if mean is None or sd is None:
        return spell_score(mean, metric)
    return f"{spell_score(mean, metric)} ± {spell_score(sd, metric)}"


def spell_number(value: float | None, *, sign: str = "") -> str:
    return MISSING if value is None else f"{value:{sign}z.1f}"
