"""Write the two files that `hypnolab.staging.bundled` reads, from datasets or from a model of context_net."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from experiments.context_net.cohorts import FOLDS, leave_out, train_on_cohorts
from experiments.context_net.method import EXPERIMENT
from experiments.harness.data.loading import prepare_features
from experiments.harness.running.flags import HELP, run_command
from experiments.harness.settings import resolve_settings
from hypnolab.staging.bundled import FOLDER, FORMAT_VERSION, BundledModel
from hypnolab.staging.models import describe_training
from preprocessing._support.storage import save_arrays, write_json
from preprocessing.datasets import open_dataset
from preprocessing.datasets.simulated import simulate_night
from preprocessing.errors import InputError
from preprocessing.features.band_levels import BandLevels
from preprocessing.stages import EPOCH_S, STAGES

EARLY_REM = {"penalty": 3.0, "nrem_epochs": 20, "night_epochs": 480}  # see `doubt_early_rem`


def make_bundle(model_folder: Path, target: Path, name: str | None = None) -> None:
    """Bundle a model folder of context_net, so that it stages without TensorFlow."""
    from keras_models.model_folder import load_model_folder

    saved = load_model_folder(model_folder)
    if saved.description.get("paper") != "context_net":
        raise InputError(
            f"{model_folder} is a model of {saved.description.get('paper')}. Only context_net can be bundled."
        )
    _write_bundle(saved.model, saved.description, target, name, rules={})


def train_bundle(
    data: Sequence[str],
    central: Sequence[str],
    target: Path,
    name: str | None = None,
    *,
    fold: int | None = None,
    overrides: Mapping[str, Any],
) -> None:
    """Train on Fpz-Cz `data` and `central` data together, without the subjects of `fold`."""
    settings, features = resolve_settings(EXPERIMENT, "paper", overrides), BandLevels()
    datasets = [open_dataset(each) for each in (*data, *central)]
    if fold is not None:
        datasets = [leave_out(dataset, fold) for dataset in datasets]
    if not any(dataset.nights for dataset in datasets):
        raise InputError(f"Fold {fold} leaves no subject to train on. Give more data.")
    channels = [channel for each in datasets for channel in prepare_features(each, features)["channels"]]
    model = train_on_cohorts(datasets[: len(data)], datasets[len(data) :], settings, seed=f"0/{fold}")
    description = {
        "any_channel": True,
        "paper": EXPERIMENT.name,
        "variant": "context",
        "fold": fold,
        "preset": "paper",
        "settings": dataclasses.asdict(settings),
        "data": {
            "name": ", ".join(dataset.name for dataset in datasets),
            "origin": next((dataset.origin for dataset in datasets if dataset.origin != "real"), "real"),
        },
        "channels": list(dict.fromkeys(channels)),
        "stages": STAGES,
        "epoch_s": EPOCH_S,
        "rate_hz": features.rate_hz,
        "features": features.config(),
        "reads_context": True,
        "trained_on": [describe_training(dataset) for dataset in datasets],
    }
    rules = {"bridges_gaps": settings.partial_share > 0, "early_rem": EARLY_REM}
    _write_bundle(model, description, target, name, rules=rules)


def _write_bundle(
    model: Any, description: dict[str, Any], target: Path, name: str | None, *, rules: dict[str, Any]
) -> None:
    """Nothing is written unless NumPy gives the Keras model's probabilities on a simulated night."""
    members = [layer for layer in model.layers if layer.name.startswith("member")]
    weights = {
        "/".join([member.name, *weight.path.split("/")[-2:]]): weight.numpy()
        for member in members
        for weight in member.weights
    }
    network, features = _describe_network(model, members), BandLevels().extract(simulate_night())
    mirror = BundledModel(weights, {"network": network})
    np.testing.assert_allclose(
        mirror.predict_features(features, np.arange(len(features))), model(features), atol=1e-4
    )
    digest = hashlib.sha256(b"".join(array.tobytes() for array in weights.values())).hexdigest()
    own = {"format_version": FORMAT_VERSION, "name": name or f"bundle-{digest[:8]}"}
    save_arrays(target / "weights.npz", weights)
    write_json(target / "model.json", own | description | own | {"network": network | rules})


def _describe_network(model: Any, members: list[Any]) -> dict[str, Any]:
    """All that the NumPy model needs besides the weights, so that it outlives any change to the layers."""
    from keras_models.layers.convolution.dilated_residual import DilatedResidual
    from keras_models.layers.decisions import night_mixture
    from keras_models.layers.features import night_reference, spectral_shape, trusted_level

    network = {
        "members": [member.name for member in members],
        "dilations": [layer.dilation for layer in members[0].layers if isinstance(layer, DilatedResidual)],
        "temperature": 1 / model.get_layer("temperature").scale,
        "limit": spectral_shape.LIMIT,
        "sharpness": night_reference.SHARPNESS,
        "variance_floor": night_reference.VARIANCE_FLOOR,
        "mixture_weight": model.get_layer("mixture").weight,
        "degrees_of_freedom": night_mixture.DEGREES_OF_FREEDOM,
        "pooled_epochs": night_mixture.POOLED_EPOCHS,
        "ridge": night_mixture.RIDGE,
        "half_trust_epochs": night_mixture.HALF_TRUST_EPOCHS,
    }
    if any(isinstance(layer, trusted_level.TrustedLevel) for layer in members[0].layers):
        network["trusted_level"] = {
            "usual_level": trusted_level.USUAL_LEVEL,
            "level_fade": trusted_level.LEVEL_FADE,
            "length_fade": trusted_level.LENGTH_FADE,
        }
    return network


@click.command(context_settings=HELP)
@click.argument("model_folder", type=Path, required=False)
@click.option("--data", metavar="NAME|FOLDER", multiple=True, help="Fpz-Cz nights to train on. Repeatable.")
@click.option(
    "--central", metavar="NAME|FOLDER", multiple=True, help="Nights of a central channel, likewise."
)
@click.option(
    "--leave-out",
    "fold",
    metavar="FOLD",
    type=click.IntRange(0, FOLDS - 1),
    help="Leave out this fifth of each dataset's subjects, to test on.",
)
@click.option("--set", "assignments", metavar="KEY=VALUE", multiple=True, help="A setting of context_net.")
@click.option("--name", help="What outputs call the model. Default: a checksum of its weights.")
@click.option("--out", type=Path, metavar="DIR", help="A new folder for the bundle.")
@click.option("--replace", is_flag=True, help="Replace the package's own model instead.")
def command(
    model_folder: Path | None,
    data: tuple[str, ...],
    central: tuple[str, ...],
    fold: int | None,
    assignments: tuple[str, ...],
    name: str | None,
    out: Path | None,
    replace: bool,
) -> None:
    """Train a bundle on --data and --central, or bundle MODEL_FOLDER, such as RUN/context/final."""
    if replace == (out is not None):
        raise InputError("Give either --out DIR or --replace.")
    if out and out.exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out} is not empty. Choose a new folder with --out.")
    if model_folder and not (data or central or assignments or fold is not None):
        make_bundle(model_folder, out or FOLDER, name)
    elif not model_folder and (data or central):
        overrides = dict(assignment.partition("=")[::2] for assignment in assignments)
        train_bundle(data, central, out or FOLDER, name, fold=fold, overrides=overrides)
    else:
        raise InputError("Give either MODEL_FOLDER alone, or --data and the other options for training.")
    click.echo(out or FOLDER)


if __name__ == "__main__":
    run_command(command)
