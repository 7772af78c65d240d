"""The bookkeeping of one fold's 120 cells: their scores, and the few models that are saved."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import keras
import numpy as np

from experiments.harness.epochs import Epochs
from experiments.harness.examples import middle_of_each_stage
from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from experiments.moradi2021_wvd.backbones import BackboneFeatures
from experiments.moradi2021_wvd.classifiers import FittedCell
from experiments.moradi2021_wvd.settings import Settings
from experiments.moradi2021_wvd.variants import Cell, to_classes
from keras_models.networks.moradi2021_wvd import build_image_stager
from preprocessing.features.raw import RawEpochs


class Grid:
    """The best cell on validation epochs is saved, and so is each cell that the user named."""

    def __init__(self, fold: Fold, settings: Settings, variants: Sequence[str], training: Epochs) -> None:
        self._fold = fold
        self._settings = settings
        self._training = training
        self._cells = [Cell.named(variant) for variant in variants]
        self.distinct_cells = list(dict.fromkeys(cell.fitted_as for cell in self._cells))
        self._results: dict[Cell, Trained] = {}
        self._to_save: dict[Cell, tuple[FittedCell, keras.Layer]] = {}
        fold.report("cells", 0, len(self.distinct_cells))

    def evaluate(self, fitted: FittedCell) -> None:
        """Stage the test and the validation epochs with one cell."""
        started = time.perf_counter()
        test_scores = fitted.scores(self._fold.test)
        seconds = fitted.seconds + time.perf_counter() - started

        validation = self._fold.validation.scored()
        validation_scores = fitted.scores(validation)
        expert_classes = to_classes(validation.stages, validation.stage_4, self._settings.classes)
        to_probabilities = fitted.calibrate(validation_scores, expert_classes)

        details = {
            "classes": fitted.predict(test_scores).astype(np.int8),
            "validation_accuracy": fitted.accuracy(validation_scores, validation),
            "seconds": seconds,
            "features": len(fitted.selection.columns),
            "converged": fitted.converged,
            "nca_weights": fitted.nca_weights,
        }
        self._results[fitted.cell] = Trained(
            variant=fitted.cell.name,
            probabilities=to_probabilities(test_scores).numpy(),
            details={name: np.asarray(value) for name, value in details.items() if value is not None},
        )
        self._to_save[fitted.cell] = (fitted, to_probabilities)
        if not self._fold.named_variants:  # one fitted cell can take 250 MB
            best = self.best_on_validation().fitted_as
            self._to_save = {best: self._to_save[best]}
        self._fold.report("cells", len(self._results), len(self.distinct_cells))

    def best_on_validation(self) -> Cell:
        """The first of the cells so far that have the highest validation accuracy."""
        evaluated = [cell for cell in self._cells if cell.fitted_as in self._results]
        return max(evaluated, key=self._validation_accuracy)

    def results(self, *, chosen: Cell) -> Iterator[Trained]:
        """One result for each variant."""
        backbone = BackboneFeatures.of(self._settings)
        counts = np.array([len(self._training), len(self._fold.train.scored())])
        for cell in self._cells:
            result = self._results[cell.fitted_as]
            details = {**result.details, "chosen": np.array(cell == chosen), "training_epochs": counts}
            if cell == chosen:
                details |= record_examples(self._fold, self._training, backbone.rate_hz)

            model = None
            if cell == chosen or cell.name in self._fold.named_variants:
                fitted, to_probabilities = self._to_save[cell.fitted_as]
                model = build_image_stager(backbone.network(), [*fitted.to_layers(), to_probabilities])
            elif cell.classifier != self._cells[0].classifier or cell.threshold != "0.1":
                details.pop("nca_weights", None)  # the cells of a layer share them, so one keeps them

            images = backbone.images(cell.distribution)
            yield replace(result, variant=cell.name, model=model, features=images, details=details)

    def _validation_accuracy(self, cell: Cell) -> float:
        return float(self._results[cell.fitted_as].details["validation_accuracy"])


def record_examples(fold: Fold, training: Epochs, rate_hz: float) -> dict[str, np.ndarray]:
    """For Figures 4, 6 and 8: the EEG of the middle training epoch of each stage."""
    examples = training.select(middle_of_each_stage(training.stages))
    signals = fold.extract(RawEpochs(rate_hz=rate_hz), examples).features
    return {"example_epochs": signals, "example_stages": examples.stages}
