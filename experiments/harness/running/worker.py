"""Train one fold and save it. The same function runs in this process, beside it, or on a cluster."""

import contextlib
import gc
import shutil
import threading
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from experiments.harness.data.loading import load_epochs
from experiments.harness.data.splitting import Split, assign_epochs
from experiments.harness.epochs import Epochs
from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from experiments.harness.reporting import terminal
from experiments.harness.running.machine import start_tensorflow, threads_of_this_process
from experiments.harness.running.plan import Plan
from experiments.harness.running.progress import file_reporter
from experiments.harness.running.run_folder import WORK, Run, audit_path, lock, record_path
from preprocessing._support.storage import save_arrays
from preprocessing.datasets import open_dataset
from preprocessing.datasets.cache import load_features
from preprocessing.errors import InputError
from preprocessing.stages import STAGES

_one_fold_at_a_time = threading.Lock()  # Keras's seeds are global to a process


def is_finished(folder: Path, split: Split, *, audit: bool) -> bool:
    audited = not audit or split.index is None or audit_path(folder, split.name).exists()
    return audited and record_path(folder, split.name).exists()


def run_fold(plan: Plan, split: Split, folder: Path, *, audit: bool, threads: int) -> None:
    """Do what is left of this fold."""
    if not (folder / "run.json").exists():
        raise InputError(
            f"A worker cannot see {folder}. Workers must share the run folder, at the same path."
        )
    with lock(folder, split.name):
        if not is_finished(folder, split, audit=audit):
            with keras_session(threads):
                _work(plan, split, folder, audit)
        shutil.rmtree(folder / WORK / split.name, ignore_errors=True)


@contextlib.contextmanager
def keras_session(threads: int) -> Iterator[None]:
    """Keras as if this process had trained nothing before."""
    import threadpoolctl

    with _one_fold_at_a_time:
        start_tensorflow(threads)
        import keras

        from keras_models.training.seeding import private_seeds

        policy = keras.config.dtype_policy()  # the user's own, which clearing would lose
        keras.backend.clear_session()
        keras.config.set_dtype_policy(policy)
        with private_seeds(), threadpoolctl.threadpool_limits(threads):
            yield
        gc.collect()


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
        retrim=partial(_retrim, plan),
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
        arrays = {
            "night": np.array([night.name for night in plan.dataset.nights])[test.night],
            "subject": np.array([night.subject for night in plan.dataset.nights])[test.night],
            "epoch": test.index,
            "expert": test.stages,
            "stage_4": test.stage_4,
        }
        for trained in plan.experiment.train(fold, plan.settings, plan.variants):
            _check(trained, plan, len(test))
            arrays[f"probabilities/{trained.variant}"] = np.asarray(trained.probabilities, np.float32)
            arrays |= {f"details/{trained.variant}/{key}": value for key, value in trained.details.items()}
            if trained.model is not None:
                _save_model(plan, split, folder, trained)
        if missing := [variant for variant in plan.variants if f"probabilities/{variant}" not in arrays]:
            raise InputError(f"The train function of {plan.experiment.name} gave no result for {missing[0]}.")
        arrays |= {f"curves/{name}": curve for name, curve in fold.curves.items() if len(curve)}
        cost = {"seconds": time.monotonic() - started, "threads": threads_of_this_process()}
        save_arrays(record_path(folder, split.name), arrays | cost)
    if audit and plan.experiment.audit and split.index is not None:
        save_arrays(audit_path(folder, split.name), plan.experiment.audit(fold, test, plan.settings))


def _check(trained: Trained, plan: Plan, epochs: int) -> None:
    shape, expected = tuple(np.shape(trained.probabilities)), (epochs, len(STAGES))
    if shape != expected or np.isnan(trained.probabilities).any():
        raise InputError(
            f"{trained.variant} of {plan.experiment.name} must give five probabilities for each test epoch, "
            f"{expected}, but gave {shape if shape != expected else 'NaN'}."
        )


def _save_model(plan: Plan, split: Split, folder: Path, trained: Trained) -> None:
    from keras_models.model_folder import save_model_folder

    target = folder / trained.variant / split.name
    shutil.rmtree(target, ignore_errors=True)  # left by this same fold, if it was interrupted
    seen = {*split.train, *split.validation}
    files = {
        sha for night in plan.dataset.nights if night.subject in seen for sha in night.checksums().values()
    }
    description = {
        "paper": plan.experiment.name,
        "variant": trained.variant,
        "fold": split.index,
        "preset": plan.preset,
        "data": {"name": plan.dataset.name, "origin": plan.dataset.origin},
        "trained_on": [{"data": plan.dataset.name, "subjects": sorted(seen), "checksums": sorted(files)}],
        "channels": Run(folder).description["channels"],
    }
    problems = save_model_folder(
        target,
        trained.model,
        features=trained.features or plan.experiment.features(plan.settings),
        reads_context=trained.reads_context,
        description=description,
        files=trained.files,
        whole_night=trained.whole_night,
    )
    for problem in problems:
        terminal.warn(problem)


def _retrim(plan: Plan, epochs: Epochs, trim: str) -> Epochs:
    sources = {night.name: night for night in open_dataset(plan.data, trim=trim, options=plan.options).nights}
    extractor, kept = plan.experiment.features(plan.settings), np.zeros(len(epochs), bool)
    for number in np.unique(epochs.night):
        narrower = load_features(sources[plan.dataset.nights[number].name], extractor)
        kept |= (epochs.night == number) & np.isin(epochs.index, narrower.index)
    return epochs.select(kept)
