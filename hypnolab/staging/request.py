"""What the user asks of `stage`, checked once for all recordings."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from hypnolab.option_names import HYPNOGRAM_OPTIONS, SIGNAL_OPTIONS, spell_option
from hypnolab.staging.channels import list_channel_names
from hypnolab.staging.models import Model, find_model_folder, fingerprint_model, load_model, name_model
from preprocessing._support.storage import file_checksum
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.options import ReadOptions

ModelChoice = str | Path | Model | None


@dataclass(frozen=True, kw_only=True)
class ChosenModel:
    model: Model
    name: str  # no other model of the request has it
    folder: Path | None = None
    fingerprint: str | None = None  # of its files, if it was opened for this request


@dataclass(frozen=True, kw_only=True)
class Request:
    models: tuple[ChosenModel, ...]
    channels: tuple[str, ...]  # none leaves the choice to each model
    options: ReadOptions  # without a channel
    hypnogram: Path | None = None
    lights_off: str | float | None = None  # a clock time, or seconds from the recording's start
    lights_on: str | float | None = None

    def describe(self) -> dict[str, Any]:
        """As JSON, to tell later whether a saved night answers the same request."""
        options = {name: _as_json(value) for name, value in asdict(self.options).items()}
        hypnogram = None
        if self.hypnogram is not None:
            hypnogram = {name: options[name] for name in HYPNOGRAM_OPTIONS}
            hypnogram["checksum"] = file_checksum(self.hypnogram) if self.hypnogram.is_file() else None
        return {
            "models": [[chosen.name, chosen.fingerprint] for chosen in self.models],
            "channels": list(self.channels),
            "reading": {name: options[name] for name in SIGNAL_OPTIONS if options[name]},
            "lights_off": self.lights_off,
            "lights_on": self.lights_on,
            "hypnogram": hypnogram,
        }


def make_request(
    model: ModelChoice | Sequence[ModelChoice],
    channel: str | Sequence[str] | None,
    options: ReadOptions,
    *,
    hypnogram: str | Path | None = None,
    lights_off: str | None = None,
    lights_on: str | None = None,
) -> Request:
    """Open the models, and refuse what could work for no recording."""
    if not isinstance(hypnogram, str | os.PathLike | None):
        raise InputError("hypnogram takes the path of one scoring. To compare several, use hypnolab.agree.")
    for option, time in (("lights_off", lights_off), ("lights_on", lights_on)):
        if not isinstance(time, str | None):
            raise InputError(f'{option} is {time!r}. Give a clock time as text, such as "23:15".')
    channels = list_channel_names(channel)
    models = _open_models(model)
    refuse_idle_options(options, *(chosen.model.features for chosen in models), has_hypnogram=bool(hypnogram))
    return Request(
        models=models,
        channels=channels,
        options=options,
        hypnogram=Path(hypnogram).expanduser() if hypnogram else None,
        lights_off=lights_off,
        lights_on=lights_on,
    )


def refuse_idle_options(options: ReadOptions, *features: Extractor, has_hypnogram: bool) -> None:
    for name in HYPNOGRAM_OPTIONS:
        if getattr(options, name) is not None and not has_hypnogram:
            raise InputError(
                f"{spell_option(name)} describes a hypnogram. Give one with --hypnogram, or leave it out."
            )
    read = {signal for each in features for signal in (*each.signals, *each.optional_signals)}
    for role, named in (("eog", options.eog), ("emg", options.emg)):
        if named and role not in read:
            raise InputError(f"This model reads no {role.upper()} that you can choose. Leave --{role} out.")
    if len(options.eog) > 1 and "eog2" not in read:
        raise InputError("This model reads one EOG. Give --eog once.")


def _open_models(given: ModelChoice | Sequence[ModelChoice]) -> tuple[ChosenModel, ...]:
    choices = list(given) if isinstance(given, list | tuple) else [given]
    if not choices:
        raise InputError("The list of models is empty. Leave it out for the bundled model.")
    models: list[ChosenModel] = []
    for choice in choices:
        chosen = _open_model(choice)
        if any(_is_same(chosen, other) for other in models):
            raise InputError(f"The model {chosen.name} is given twice. Each has one vote, so give it once.")
        if any(chosen.name == other.name for other in models):
            chosen = replace(chosen, name=f"{chosen.name} ({len(models) + 1})")
        models.append(chosen)
    return tuple(models)


def _open_model(choice: Any) -> ChosenModel:
    if not isinstance(choice, str | os.PathLike | None):
        _check_members(choice)
        return ChosenModel(model=choice, name=name_model(choice.description))
    if isinstance(choice, os.PathLike):
        choice = Path(choice)
    model = load_model(choice)
    name = name_model(model.description)
    folder = find_model_folder(choice)
    if folder is None:
        return ChosenModel(model=model, name=name, fingerprint=name)
    return ChosenModel(model=model, name=name, folder=folder, fingerprint=fingerprint_model(folder))


def _check_members(model: Any) -> None:
    has_features = isinstance(getattr(model, "features", None), Extractor)
    has_description = isinstance(getattr(model, "description", None), dict)
    if not (has_features and has_description and callable(getattr(model, "predict", None))):
        raise InputError(
            f"A {type(model).__name__} is not a model for stage. Give a model's name or folder, or an object "
            "with `features` (such as preprocessing.RawEpochs()), "
            "`description` (a dict) and `predict(night)`."
        )


def _is_same(first: ChosenModel, second: ChosenModel) -> bool:
    return first.model is second.model or (
        first.fingerprint is not None and first.fingerprint == second.fingerprint
    )


def _as_json(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
