"""Run folders with made-up predictions, which need neither recordings nor TensorFlow."""

import numpy as np

from experiments.harness.reporting.results import compute_results
from experiments.harness.running.run_folder import Run, record_path
from preprocessing._support.storage import save_arrays, write_json


def make_night(seed, epochs=200):
    """Bouts of random stages, after some wake."""
    generator = np.random.default_rng(seed)
    bouts = np.repeat(generator.integers(0, 5, epochs), generator.integers(1, 12, epochs))
    return np.concatenate([np.zeros(generator.integers(2, 20), int), bouts])[:epochs].astype(np.int8)


def blur(stages, skill, seed):
    """Probabilities that are the more often right, the greater `skill` is."""
    logits = np.random.default_rng(seed).normal(size=(len(stages), 5)) + skill * np.eye(5)[stages]
    return (np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)).astype(np.float32)


def write_run(
    folder,
    *,
    skills=None,
    subjects=6,
    epochs=200,
    cohort="clinic",
    finished=2,
    predict=blur,
    more_data=None,
    **changes,
):
    """Two folds of one night a subject. `skills` are by variant, and `changes` go into run.json."""
    skills = skills or {"mine": 2.0}
    names = [f"s{number:02}" for number in range(subjects)]
    data = {
        "name": cohort,
        "origin": "real",
        "official": False,
        "nights": {f"{name}-1": name for name in names},
        "checksums": {f"{name}-1.edf": f"{cohort}{name}" for name in names},
        "fingerprint": cohort,
    }
    folds = [
        {"index": index, "test": names[index::2], "validation": [], "train": [], "test_block": None}
        for index in range(2)
    ]
    description = {
        "format_version": 1,
        "paper": "mine",
        "title": "My model",
        "code": "c0de",
        "preset": None,
        "settings": {},
        "variants": list(skills),
        "seed": 0,
        "trim": "none",
        "reading": {},
        "data": data | (more_data or {}),
        "channels": ["C4-M1"],
        "folds": folds,
        "versions": {},
        **{key: [] for key in ("changed_settings", "shortfalls", "caveats", "warnings", "notes")},
        **changes,
    }
    write_json(folder / "run.json", description)
    for fold in folds[:finished]:
        numbers = [names.index(name) for name in fold["test"]]
        expert = np.concatenate([make_night(number, epochs) for number in numbers])
        record = {
            "night": np.repeat([f"{name}-1" for name in fold["test"]], epochs),
            "subject": np.repeat(fold["test"], epochs),
            "epoch": np.tile(np.arange(epochs), len(numbers)),
            "expert": expert,
            "stage_4": expert < 0,
            "seconds": 1,
        }
        for variant, skill in skills.items():
            seed = [description["seed"], fold["index"], round(100 * skill)]
            record[f"probabilities/{variant}"] = predict(expert, skill, seed)
            if description.get("sweep"):
                record[f"validation/{variant}"] = np.eye(5, dtype=int) * round(10 * skill) + 1
        save_arrays(record_path(folder, f"fold-{fold['index']:02}"), record)
    if finished:
        write_json(folder / "results.json", compute_results(Run(folder), {}))
    return Run(folder)
