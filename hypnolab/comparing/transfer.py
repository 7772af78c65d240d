"""How models hold up on other cohorts: a table of training cohort against test cohort."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from experiments.harness.reporting import MISSING, Table, list_cohorts, name_metric, spell_spread
from hypnolab.comparing.footnotes import Footnotes
from hypnolab.comparing.groups import Entry, Group
from hypnolab.comparing.naming import name_method


@dataclass
class _Model:
    """A row: one method, trained on some cohorts."""

    name: str
    lineage: tuple[str, str | None]  # its paper and variant, and the recipe of the run that trained it
    trained_on: str
    tests: dict[str, Entry] = field(default_factory=dict)  # by the cohort that it was tested on


def transfer_tables(groups: Sequence[Group]) -> list[Table]:
    """One for kappa and one for macro F1, or none if no model was tested on another cohort."""
    models = _find_models([entry for group in groups for entry in group.entries if entry.trials])
    if not models:
        return []
    return [_make_table(models, metric) for metric in ("kappa", "macro_f1")]


def _find_models(entries: Sequence[Entry]) -> list[_Model]:
    """Evaluated models, each joined with the cross-validation of its method on its own cohort."""
    evaluated = [entry for entry in entries if entry.trials[0].evaluated and entry.trials[0].trained_on]
    if not any(_is_transfer(entry) for entry in evaluated):
        return []
    methods = {_lineage(entry)[0] for entry in evaluated}
    trained = [entry for entry in entries if not entry.trials[0].evaluated and _lineage(entry)[0] in methods]

    models: list[_Model] = []
    for entry in [*trained, *evaluated]:
        trial = entry.trials[0]
        trained_on = " + ".join(trial.trained_on)
        fitting = [
            model
            for model in models
            if (model.lineage, model.trained_on) == (_lineage(entry), trained_on)
            and not model.tests.keys() & trial.cohorts.keys()
        ]
        if not fitting:
            fitting = [_Model(entry.method, _lineage(entry), trained_on)]
            models += fitting
        fitting[0].tests |= dict.fromkeys(trial.cohorts, entry)
    return sorted(models, key=lambda model: (model.lineage[0], model.trained_on))


def _is_transfer(entry: Entry) -> bool:
    trial = entry.trials[0]
    return any(cohort not in trial.trained_on for cohort in trial.cohorts)


def _lineage(entry: Entry) -> tuple[str, str | None]:
    trial = entry.trials[0]
    model = trial.evaluated
    if not model:
        return name_method(trial.description["paper"], trial.variant), trial.description.get("recipe")
    if model.get("paper") and model.get("variant"):
        return name_method(model["paper"], model["variant"]), model.get("recipe")
    # Earlier releases kept only a name, such as "paper/variant/fold-00, trained on cohort".
    parts = model["model"].partition(", trained on ")[0].split("/")
    return name_method(parts[0], parts[:2][-1]), None


def _make_table(models: Sequence[_Model], metric: str) -> Table:
    entries = [entry for model in models for entry in model.tests.values()]
    footnotes = Footnotes(entries)
    origins = {}
    for entry in entries:
        for name, cohort in list_cohorts(entry.trials[0].description).items():
            origins[name] = cohort["origin"]
    cohorts = sorted({cohort for model in models for cohort in model.tests})

    rows = []
    for model in models:
        cells = [_spell_cell(model.tests.get(cohort), cohort, metric, footnotes) for cohort in cohorts]
        rows.append([model.name, model.trained_on, *cells])
    caption = f"{name_metric(metric)} of each model on each test cohort"
    caption += "." if metric == "kappa" else ", in percent."
    for cohort in cohorts:
        if origins[cohort] != "real":
            caption += f" The data of {cohort} are {origins[cohort]}."
    return Table(["Method", "Trained on", *cohorts], rows, caption, 2, footnotes.notes)


def _spell_cell(entry: Entry | None, cohort: str, metric: str, footnotes: Footnotes) -> str:
    if entry is None:
        return MISSING
    mean, sd = entry.by_cohort()[cohort]
    return footnotes.mark(spell_spread(mean[metric], sd.get(metric), metric), entry)
