"""Staging the nights of a dataset, for `evaluate` and `adapt`. One channel is read, as it is."""

from dataclasses import dataclass, replace

import numpy as np

from hypnolab.staging.channels import doubt_channels, doubt_other_signals, find_model_signals
from hypnolab.staging.models import Model
from hypnolab.staging.predicting import check_probabilities, doubt_early_rem_rule, predict_night
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.dataset import NightFeatures, NightSource
from preprocessing.datasets.file_night import FileNight
from preprocessing.features.extractor import Extractor
from preprocessing.nights.night import Night
from preprocessing.recordings import open_recording


def predict_source(
    model: Model, source: NightSource, *, doubting_channels: bool = True
) -> tuple[NightFeatures, np.ndarray, list[str]]:
    """A dataset's night, the model's probabilities `[n, 5]` for it, and warnings about them."""
    if isinstance(source, FileNight):
        options = find_model_signals(open_recording(source.recording), source.options, model)
        source = replace(source, options=options)
    if hasattr(model, "predict_features"):
        night = load_features(source, model.features)
        given = model.predict_features(np.asarray(night.features), night.index)
        probabilities = check_probabilities(given, len(night.index), model, night.name)
    else:  # a user's stager, of which no cache could know when it has changed
        night = source.extract(_as_extractor(model))
        probabilities = night.features
    warnings = []
    if doubting_channels:
        warnings += doubt_channels(model.description, night.channels)
        warnings += doubt_other_signals(model, night.channels)
    for caveat in doubt_early_rem_rule(model, night.features, night.index):
        warnings.append(f"{night.name}: {caveat.text}")
    return night, probabilities, warnings


def _as_extractor(model: Model) -> Extractor:
    @dataclass(frozen=True, kw_only=True)
    class Probabilities(Extractor):
        signals = model.features.signals
        optional_signals = model.features.optional_signals

        def extract(self, night: Night) -> np.ndarray:
            return predict_night(model, night)

    return Probabilities(rate_hz=model.features.rate_hz)
