"""Train one fold and save it. The same function runs in this process, beside it, or on a cluster.

Keras is imported late, because the number of threads must be chosen before TensorFlow starts.
"""

import contextlib
import gc
import logging
import shutil
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import threadpoolctl

from experiments.harness.data.loading import load_epochs
from experiments.harness.data.splitting import Split, assign_epochs
from experiments.harness.epochs import Epochs
from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from experiments.harness.reporting import terminal
from experiments.harness.reporting.run_caveats import doubt_code
from experiments.harness.running.machine import start_tensorflow, threads_of_this_process
from experiments.harness.running.plan import Plan
from experiments.harness.running.processor import follow_onednn
from experiments.harness.running.progress import file_reporter
from experiments.harness.running.run_folder import WORK, Run, audit_path, lock, record_path
from experiments.scoring.agreement import confusion_matrix
from preprocessing._support.storage import save_arrays
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.provenance import describe_training
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.stages import STAGES

_one_fold_at_a_time = threading.Lock()  # Keras's seeds are global to a process


def is_finished(folder: Path, split: Split, *, audit: bool) -> bool:
    if audit and split.index is not None and not audit_path(folder, split.name).exists():
        return False
    return record_path(folder, split.name).exists()


def run_fold(plan: Plan, split: Split, folder: Path, *, audit: bool, threads: int) -> None:
    """Do what is left of this fold."""
    if not (folder / "run.json").exists():
        raise InputError(
            f"A worker cannot see {folder}. Workers must share the run folder, at the same path."
        )
    follow_onednn(Run(folder).description["device"].get("onednn"))
    with lock(folder, split.name):
        if not is_finished(folder, split, audit=audit):
            with keras_session(threads):
                _work(plan, split, folder, audit)
        shutil.rmtree(folder / WORK / split.name, ignore_errors=True)


@contextlib.contextmanager
def keras_session(threads: int) -> Iterator[None]:
    """Keras as if this process had trained nothing before."""
    with _one_fold_at_a_time:
        start_tensorflow(threads)
        import keras

        from keras_models.training.seeding import private_seeds

        logging.getLogger("tensorflow").addFilter(_is_no_retracing_warning)
        policy = keras.config.dtype_policy()  # the user's own, which clearing would lose
        keras.backend.clear_session()
        keras.config.set_dtype_policy(policy)
        with private_seeds(), threadpoolctl.threadpool_limits(threads):
            yield
        gc.collect()


def _is_no_retracing_warning(record: logging.LogRecord) -> bool:
    """Each fold builds new graphs, which TensorFlow takes for a mistake."""
    return "triggered tf.function retracing" not in record.getMessage()


def make_fold(plan: Plan, split: Split, scratch: Path) -> tuple[Fold, Epochs]:
    """The fold, and its test epochs with their labels."""
    epochs = load_epochs(plan.dataset, plan.experiment.features(plan.settings))
    subjects = np.array([night.subject for night in plan.dataset.nights])
    train, validation, test = assign_epochs(
        split, subject=subjects[epochs.night], night=epochs.night, stages=epochs.stages
    )
    fold = Fold(
        index=split.index,
        train=epochs.select(train),
        validation=epochs.select(validation),
        development=epochs.select(~test),
        test=epochs.select(test).without_labels(),
        dataset=plan.dataset,
        named_variants=plan.named_variants,
        run_seed=plan.seed,
        scratch=scratch,
        report=file_reporter(scratch),
        bfloat16=getattr(plan.settings, "bfloat16", False),
    )
    if len(np.unique(fold.train.scored().stages)) < 2:
        raise InputError(
            f"The training epochs of {split.name} hold fewer than two stages. Give it more data."
        )
    if plan.protocol.validation_subjects and not len(fold.validation.scored()):
        raise InputError(f"{split.name} has no scored epoch left to validate on. Give it more data.")
    return fold, epochs.select(test)


def _work(plan: Plan, split: Split, folder: Path, audit: bool) -> None:
    started = time.monotonic()
    fold, test = make_fold(plan, split, folder / WORK / split.name)
    fold.scratch.mkdir(exist_ok=True)
    if not record_path(folder, split.name).exists():
        record = _describe_epochs(plan, test) | _train(plan, split, fold, folder)
        record["seconds"] = time.monotonic() - started
        record["threads"] = threads_of_this_process()
        save_arrays(record_path(folder, split.name), record)
    if audit and plan.experiment.audit and split.index is not None:
        save_arrays(audit_path(folder, split.name), plan.experiment.audit(fold, test, plan.settings))


def _describe_epochs(plan: Plan, test: Epochs) -> dict[str, Any]:
    names = np.array([night.name for night in plan.dataset.nights])
    subjects = np.array([night.subject for night in plan.dataset.nights])
    return {
        "night": names[test.night],
        "subject": subjects[test.night],
        "epoch": test.index,
        "expert": test.stages,
        "stage_4": test.stage_4,
    }


def _train(plan: Plan, split: Split, fold: Fold, folder: Path) -> dict[str, Any]:
    """Train every variant and save its model. Returns their part of the fold's record."""
    record = {}
    for trained in plan.experiment.train(fold, plan.settings, plan.variants):
        _check(trained, plan, len(fold.test))
        variant = trained.variant
        record[f"probabilities/{variant}"] = np.asarray(trained.probabilities, np.float32)
        for key, value in trained.details.items():
            record[f"details/{variant}/{key}"] = value
        if trained.model is not None:
            _save_model(plan, split, folder, trained)
            if plan.swept and len(fold.validation):
                record[f"validation/{variant}"] = _validate(plan, trained, fold.validation)
    for variant in plan.variants:
        if f"probabilities/{variant}" not in record:
            raise InputError(f"The train function of {plan.experiment.name} gave no result for {variant}.")
    for name, curve in fold.curves.items():
        if len(curve):
            record[f"curves/{name}"] = curve
    return record


def _check(trained: Trained, plan: Plan, epochs: int) -> None:
    from keras_models.model_folder import doubt_probabilities

    probabilities = np.asarray(trained.probabilities, np.float32)
    expected = (epochs, len(STAGES))
    doubt = doubt_probabilities(probabilities)
    if probabilities.shape != expected:
        doubt = f"their shape is {probabilities.shape}, and not {expected}"
    if doubt:
        raise InputError(
            f"{trained.variant} of {plan.experiment.name} must give five probabilities for each test epoch, "
            f"but {doubt}."
        )


def _validate(plan: Plan, trained: Trained, validation: Epochs) -> np.ndarray:
    """The confusion matrix of the finished model on the validation epochs."""
    from keras_models.model_folder import StagingModel

    extractor = _features_of(plan, trained)
    how = {"reads_context": trained.reads_context, "whole_night": trained.whole_night}
    model = StagingModel(trained.model, extractor, how)
    predicted = np.empty_like(validation.stages)
    for number in np.unique(validation.night):
        is_here = validation.night == number
        index = validation.index[is_here]
        night = load_features(plan.dataset.nights[number], extractor)
        features = night.features[np.searchsorted(night.index, index)]
        predicted[is_here] = model.predict_features(features, index).argmax(axis=1)
    return confusion_matrix(validation.stages, predicted)


def _features_of(plan: Plan, trained: Trained) -> Extractor:
    return trained.features or plan.experiment.features(plan.settings)


def _save_model(plan: Plan, split: Split, folder: Path, trained: Trained) -> None:
    from keras_models.model_folder import save_model_folder

    target = folder / trained.variant / split.name
    shutil.rmtree(target, ignore_errors=True)  # left by this same fold, if it was interrupted
    extractor = _features_of(plan, trained)
    read = (*extractor.signals, *extractor.optional_signals)
    run = Run(folder).description
    description = {
        "paper": plan.experiment.name,
        "variant": trained.variant,
        "fold": split.index,
        "preset": plan.preset,
        "data": {"name": plan.dataset.name, "origin": plan.dataset.origin},
        "trained_on": describe_training(plan.dataset, {*split.train, *split.validation}),
        "signals": [entry for entry in run["signals"] if entry["signal"] in read],
        **{key: run[key] for key in ("channels", "seed", "recipe", "facts")},
        "caveats": [caveat._asdict() for caveat in doubt_code(run)],
    }
    problems = save_model_folder(
        target,
        trained.model,
        features=extractor,
        reads_context=trained.reads_context,
        whole_night=trained.whole_night,
        description=description,
        files=trained.files,
    )
    for problem in problems:
        terminal.warn(problem)
