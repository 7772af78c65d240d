"""`cross_validate`: a function that builds a Keras model becomes an experiment."""

from __future__ import annotations

import dataclasses
import inspect
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from experiments.harness import (
    Data,
    Experiment,
    Protocol,
    Run,
    check_name,
    check_sweep,
    normalise_key,
    resolve_settings,
    run,
    setting,
)
from experiments.harness.reporting import terminal
from preprocessing.datasets.arrays import choose_extractor
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.stages import STAGES

if TYPE_CHECKING:
    import keras

# These need no warning at the end: the user chose the first two, and the run began with the third.
_EXPECTED_CAVEATS = ("missing-folds", "few-subjects", "copied-nights")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    epochs: int = setting(20, "passes over the training data", neutral=True)
    batch_size: int | None = setting(None, "examples in a batch", neutral=True)
    sequence_length: int | None = setting(None, "sleep epochs in a sequence", neutral=True)
    balanced: bool = setting(False, "weigh each stage by the inverse of its frequency", neutral=True)
    class_weight: tuple[float, float, float, float, float] | None = setting(
        None, "a weight for each stage", at_least=0, neutral=True
    )
    validation_subjects: int = setting(4, "subjects who choose the checkpoint", neutral=True)
    features: str = setting("raw", "the name of the features", neutral=True)
    signals: tuple[str, ...] | None = setting(None, "roles or channels' names", neutral=True)


def cross_validate(
    build_model: Callable[..., keras.Model],
    data: Data = "sleep-edf-20",
    *,
    features: str | Extractor = "raw",
    signals: Sequence[str] | None = None,
    epochs: int = 20,
    batch_size: int | None = None,
    sequence_length: int | None = None,
    class_weight: str | Mapping[int | str, float] | None = None,
    callbacks: Sequence[keras.callbacks.Callback] = (),
    validation_subjects: int = 4,
    name: str = "model",
    sweep: Mapping[str, Iterable[Any]] | None = None,
    **options: Any,
) -> Any:
    """Train and test your own Keras model on the folds that the papers use.

    Each fold calls `build_model()` and Keras's own `fit`. It keeps the weights of the pass with the best
    accuracy on the validation subjects. The same call goes on after an interruption, and it notices when
    the model or its code has changed.

    The model's shapes say how it reads a night. `[batch, *features]` to `[batch, 5]` stages each sleep
    epoch alone. `[batch, time, *features]` to `[batch, time, 5]` stages a sequence, and to `[batch, 5]` it
    stages the last epoch of the sequence. A last axis of size 1, as `Conv1D` needs it, is added for you.
    `[batch, samples, signals]` to `[batch, epochs, 5]` stages a whole night in one piece. Several signals
    are the last axis of one input, or each has an input of its own.

    Args:
        build_model: Gives a new, compiled Keras model. Its five outputs are W, N1, N2, N3 and REM, as
            probabilities or logits. The labels are numbers, or one-hot if the loss needs that.
            If it has the argument `signals`, it is given them.
        data: A dataset's name, a folder or a manifest. A list of them is pooled, and each is one cohort.
        features: `"raw"` (`[3000]` in uV at 100 Hz), `"spectrogram"` (`[29, 129]` in dB), or an `Extractor`.
        signals: Roles (`"eeg"`, `"eog"`, `"emg"`) or channels' names. The features get a last axis for them.
        epochs: Passes over the training data, as in Keras's `fit`.
        batch_size: Examples in a batch. By default, as many as hold 128 sleep epochs.
        sequence_length: Sleep epochs in a sequence, for a model that takes sequences of any length.
            A whole-night model trains on 35 by default.
        class_weight: `"balanced"`, or a weight for each stage, such as `{"N1": 2}`. Others weigh 1.
        callbacks: Keras callbacks. They see `val_loss` and the other validation metrics.
        validation_subjects: How many of a fold's training subjects validate, at most.
        name: The variant's name in the results and in the run folder.
        sweep: The values to try for some of the arguments above, or for arguments of `build_model`, such
            as `{"dropout": [0.1, 0.5]}`. Each combination is one run.
        **options: As for `run`: `folds`, `only_folds`, `seed` (one or a list), `trim`, `final`, `out`,
            `jobs`, `scheduler`, `channel` and the other reading options. `jobs` is 1 by default.

    Returns:
        The run folder, opened as a `Run`. With a list of seeds or a sweep, a list of them. `compare` takes
        either, and `stage` takes each of a run's model folders.

    Raises:
        InputError: The model does not fit the features, or an argument or a file cannot be used.

    Example:
        >>> import hypnolab, keras
        >>> def build_model():
        ...     layers = [keras.layers.GlobalAveragePooling1D(), keras.layers.Dense(5, "softmax")]
        ...     model = keras.Sequential([keras.Input((29, 129)), *layers])
        ...     model.compile("adam", "sparse_categorical_crossentropy")
        ...     return model
        >>> run = hypnolab.cross_validate(build_model, "nights", features="spectrogram", only_folds=[0])
        >>> run.variants
        ['model']
    """
    # This import starts TensorFlow.
    from hypnolab.cross_validating.own_model import OwnModel, check_builder, list_callbacks

    for option in ("preset", "settings", "variants", "audit"):
        if option in options:
            raise InputError(f"{option} would do nothing: it is for papers, not for your own model.")
    check_builder(build_model)
    extractor = choose_extractor(features)
    is_balanced = isinstance(class_weight, str) and class_weight == "balanced"
    given = {
        "epochs": epochs,
        "batch_size": batch_size,
        "sequence_length": sequence_length,
        "balanced": is_balanced,
        "class_weight": None if is_balanced else _list_weights(class_weight),
        "validation_subjects": validation_subjects,
        "features": features.lower() if isinstance(features, str) else extractor.name,
        "signals": None if signals is None else choose_extractor(extractor, signals).signals,
    }
    settings = {key: value for key, value in given.items() if value != getattr(Settings, key)}
    if not isinstance(features, str):
        settings["features"] = extractor.name  # the user's own features cannot be swept
    swept = check_sweep(sweep or {}, settings)
    if "class_weight" in swept:
        swept["class_weight"] = [_list_swept_weights(weights) for weights in swept["class_weight"]]
    arguments = _list_arguments(build_model, swept, typed_keys=sweep or ())
    model = OwnModel(
        build_model=build_model,
        callbacks=list_callbacks(callbacks),
        features=partial(_choose_features, None if isinstance(features, str) else extractor),
        arguments=arguments,
    )
    experiment = Experiment(
        name=check_name(name),
        title=f"Your own model: {name}",
        variants=(name,),
        settings=_add_settings([key for key in arguments if key not in given]),
        presets={},
        data="sleep-edf-20",
        protocol=_protocol,
        features=model.features,
        adapt=model.check,
        identify=model.describe,
        train=model.train,
        rehearse=bool(swept) or isinstance(options.get("seed"), Iterable),
    )
    first_values = {key: values[0] for key, values in swept.items()}
    model.build(resolve_settings(experiment, None, settings | first_values))  # before any download
    finished = run(experiment, data=data, preset=None, settings=settings, sweep=swept, **options)
    if options.get("final") != "only":
        _warn_of_caveats(finished if isinstance(finished, list) else [finished])
    return finished


def _protocol(settings: Settings, dataset: str) -> Protocol:
    folds = 10 if dataset == "sleep-edf-78" else None  # as the literature does
    return Protocol(folds=folds, validation_subjects=settings.validation_subjects)


def _choose_features(own: Extractor | None, settings: Settings) -> Extractor:
    return choose_extractor(own or settings.features, settings.signals)


def _list_arguments(
    build_model: Callable[..., Any], swept: Mapping[str, list[Any]], typed_keys: Iterable[str]
) -> dict[str, str]:
    """The swept settings that `build_model` takes, each with its name there, which may have capitals."""
    parameters = inspect.signature(build_model).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    settings = [field.name for field in dataclasses.fields(Settings)]
    arguments = {}
    for typed in typed_keys:
        key = normalise_key(typed)
        name = typed if str(typed).isidentifier() else key
        if name in parameters or (takes_any and key not in settings):
            arguments[key] = name
        elif key not in settings:
            raise InputError(
                f'"{typed}" cannot be swept: it is no argument of build_model, '
                f"and none of {', '.join(settings)}."
            )
        try:
            json.dumps(swept[key], allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(
                f"The values of {key} are recorded, so they must be numbers, text or lists of those. "
                "Sweep a name, and let build_model choose the object by it."
            ) from None
    return arguments


def _add_settings(names: Sequence[str]) -> type:
    """A swept argument of `build_model` becomes a setting, so that the run records it."""
    if not names:
        return Settings
    fields = [(name, Any, setting(None, "an argument of build_model", neutral=True)) for name in names]
    return dataclasses.make_dataclass("SweptSettings", fields, bases=(Settings,), frozen=True, kw_only=True)


def _warn_of_caveats(runs: Sequence[Run]) -> None:
    folders_by_text: dict[str, list[str]] = {}
    for finished in runs:
        for caveat in finished.results["caveats"]:
            if caveat["kind"] not in _EXPECTED_CAVEATS:
                folders_by_text.setdefault(caveat["text"], []).append(finished.folder.name)
    for text, folders in folders_by_text.items():
        terminal.warn(text if len(folders) == len(runs) else f"{', '.join(folders)}: {text}")


def _list_swept_weights(class_weight: Any) -> Any:
    if isinstance(class_weight, str) and class_weight == "balanced":
        raise InputError('To try balanced weights, give sweep={"balanced": [False, True]}.')
    if isinstance(class_weight, Mapping):
        return _list_weights(class_weight)
    return class_weight


def _list_weights(class_weight: Any) -> tuple[float, ...] | None:
    if class_weight is None:
        return None
    places = {key: place for place, stage in enumerate(STAGES) for key in (place, stage)}
    if not isinstance(class_weight, Mapping) or not class_weight.keys() <= places.keys():
        raise InputError(
            f'class_weight must be "balanced", or a dict with keys from {", ".join(STAGES)}, '
            f"not {class_weight!r}."
        )
    given = {places[key]: weight for key, weight in class_weight.items()}
    return tuple(given.get(place, 1.0) for place in range(len(STAGES)))
