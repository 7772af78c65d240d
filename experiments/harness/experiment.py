"""What a paper's script tells the harness."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import keras
    import numpy as np

    from experiments.harness.epochs import Epochs
    from experiments.harness.fold import Fold
    from experiments.harness.reporting.page import Section
    from experiments.harness.running.run_folder import Run
    from preprocessing.datasets.dataset import Dataset, NightSource
    from preprocessing.features.extractor import Extractor


@dataclass(frozen=True)
class Lazy:
    """A function that is imported when it is first called, such as `Lazy("experiments.NAME.method:train")`.

    A paper's method imports Keras, which takes seconds. `--help` and messages about mistakes do not wait.
    """

    path: str

    def __call__(self, *arguments: Any) -> Any:
        return pkgutil.resolve_name(self.path)(*arguments)


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """How a paper divides a dataset."""

    folds: int | None = None  # None leaves one subject out; never more folds than subjects
    validation_subjects: int = 4  # 0: the script draws its own validation data from `fold.train`
    # The author's own choice: for each subject left out, the validation subjects' places in sorted order.
    published_validation: Sequence[Sequence[int]] = ()
    trim: str | None = None  # where the paper's is not the dataset's usual one; --trim overrides it
    # For a paper that uses a part of its dataset: from all the nights, those to use.
    choose_nights: Callable[[Sequence[NightSource]], Sequence[NightSource]] | None = None


@dataclass(frozen=True, kw_only=True)
class Trained:
    """One variant, trained on one fold."""

    variant: str
    probabilities: np.ndarray  # [len(fold.test), 5]
    model: keras.Model | None = None  # features of n consecutive epochs -> [n, 5]; None saves no model folder
    features: Extractor | None = None  # what `model` reads, if not what it was trained on
    reads_context: bool = False  # an epoch's result depends on its neighbours
    whole_night: bool = False  # the model stages a night in one piece; see `predict_whole_night`
    files: Mapping[str, Callable[[Path], None]] = field(default_factory=dict)  # more for the model folder
    details: Mapping[str, np.ndarray] = field(default_factory=dict)  # kept for `summarise` and `sections`


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """A paper. `settings` is a frozen dataclass whose defaults are the paper's; presets override them."""

    name: str
    title: str
    variants: Sequence[str] | Callable[[Any], Sequence[str]]  # they may depend on the settings
    settings: type
    presets: Mapping[str, Mapping[str, Any]]  # "smoke" and "quick"
    data: str | Callable[[Any], str]  # the paper's own dataset, which may depend on the settings
    protocol: Callable[[Any, str], Protocol]  # from the settings and the dataset's name
    features: Callable[[Any], Extractor]
    train: Callable[[Fold, Any, Sequence[str]], Iterable[Trained]]
    # Variants that run only when they are named, each with the settings that it needs.
    on_request: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    # A run notices changes to its code by itself. Raise this for another change, such as in a file it reads.
    revision: int = 1
    # From the settings, text that stands for what its code alone does not show, such as a built model.
    identify: Callable[[Any], str] | None = None
    # True if nearly all of its time is in `fold.fit`. A long run then begins with an estimate.
    rehearse: bool = False
    gains_from_onednn: bool = False  # then a run turns it on; `benchmarks.networks` measures that
    published: str | Path | None = None  # a file like our published.toml, for a paper outside this package
    adapt: Callable[[Any, Dataset], Any] | None = None  # settings that follow from the data
    # From the settings, sentences that the user should read before training begins.
    remarks: Callable[[Any], Iterable[str]] | None = None
    # From the settings, what else decides the results here, such as the library that solves an SVM.
    # run.json and model.json record it, and a run goes on only where it is the same.
    facts: Callable[[Any], Mapping[str, str]] | None = None
    # More for results.json. What it gives under "variants": {name: {...}} joins that variant's scores.
    summarise: Callable[[Run], dict[str, Any]] | None = None
    # Shown in the report; those marked `in_terminal` are printed too.
    sections: Callable[[Run], Iterable[Section]] | None = None
    # Gets the test epochs WITH their labels, after `train`. Its arrays become `FoldRecord.audit`.
    audit: Callable[[Fold, Epochs, Any], Mapping[str, np.ndarray]] | None = None

    def variants_for(self, settings: Any) -> tuple[str, ...]:
        if callable(self.variants):
            return tuple(self.variants(settings))
        return tuple(self.variants)
