"""Write the two files that `hypnolab.staging.bundled` reads, from datasets or from a model of context_net."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import keras
import numpy as np

from experiments.harness import HELP, run, run_command
from hypnolab.staging.bundled import FOLDER, FORMAT_VERSION, WEIGHTS, BundledModel
from keras_models.layers.convolution.dilated_residual import DilatedResidual
from keras_models.layers.features import night_reference, spectral_shape, trusted_level
from keras_models.model_folder import load_model_folder
from preprocessing._support.storage import save_arrays, write_json
from preprocessing.datasets.simulated import simulate_night
from preprocessing.errors import InputError
from preprocessing.features.band_levels import BandLevels

PAPER = "context_net"
FOLDS = 5


def make_bundle(model_folder: Path, target: Path, name: str | None = None) -> None:
    """Bundle a model folder of context_net. Unless it has a `mixture_weight`, it then needs no TensorFlow."""
    saved = load_model_folder(model_folder)
    paper = saved.description.get("paper")
    if paper != PAPER:
        raise InputError(f"{model_folder} is a model of {paper}. Only {PAPER} can be bundled.")
    _write_bundle(saved.model, saved.description, target, name, bridges_gaps=False)


def train_bundle(
    data: Sequence[str],
    central: Sequence[str],
    target: Path,
    name: str | None = None,
    *,
    fold: int | None = None,
    overrides: Mapping[str, Any],
) -> None:
    """Train on Fpz-Cz `data` and `central` data together, without the subjects of `fold`.

    It is an ordinary run, in a folder under `runs/`, so it goes on after an interruption.
    """
    cohorts = [*data, *central]
    settings = {
        "central_cohorts": tuple(range(len(data), len(cohorts))) or None,
        "equal_subjects": True,
        "calibrate": False,  # all subjects train, so the temperature stays 1
        **overrides,
    }
    if fold is None:
        finished = run(PAPER, data=cohorts, preset="paper", settings=settings, final="only")
        model_name = "final"
    else:
        finished = run(PAPER, data=cohorts, preset="paper", settings=settings, folds=FOLDS, only_folds=[fold])
        model_name = f"fold-{fold:02d}"
    saved = load_model_folder(finished.folder / "context" / model_name)
    description = {**saved.description, "any_channel": True, "settings": finished.settings}
    was_shown_gaps = finished.settings["partial_share"] > 0
    _write_bundle(saved.model, description, target, name, bridges_gaps=was_shown_gaps)


def _write_bundle(
    model: keras.Model, description: Mapping[str, Any], target: Path, name: str | None, *, bridges_gaps: bool
) -> None:
    """Nothing is written unless NumPy gives the Keras model's probabilities on a simulated night."""
    members = [layer for layer in model.layers if layer.name.startswith("member")]
    weights = {}
    for member in members:
        for weight in member.weights:
            layer_and_weight = weight.path.split("/")[-2:]
            weights["/".join([member.name, *layer_and_weight])] = weight.numpy()
    network = _describe_network(model, members) | {"bridges_gaps": bridges_gaps}

    features = BandLevels().extract(simulate_night())
    mirror = BundledModel(weights, {"network": network})
    mirrored = mirror.predict_features(features, np.arange(len(features)))
    np.testing.assert_allclose(mirrored, model(features), atol=1e-4)

    digest = hashlib.sha256(b"".join(array.tobytes() for array in weights.values())).hexdigest()
    own = {"format_version": FORMAT_VERSION, "name": name or f"bundle-{digest[:8]}", "network": network}
    save_arrays(target / WEIGHTS, weights)
    write_json(target / "model.json", {**description, **own})


def _describe_network(model: keras.Model, members: list[keras.Model]) -> dict[str, Any]:
    """All that the NumPy model needs besides the weights, so that it outlives any change to the layers."""
    layers = members[0].layers
    network = {
        "members": [member.name for member in members],
        "dilations": [layer.dilation for layer in layers if isinstance(layer, DilatedResidual)],
        "temperature": 1 / model.get_layer("temperature").scale,
        "limit": spectral_shape.LIMIT,
        "sharpness": night_reference.SHARPNESS,
        "variance_floor": night_reference.VARIANCE_FLOOR,
        "mixture_weight": model.get_layer("mixture").weight,
    }
    if any(isinstance(layer, trusted_level.TrustedLevel) for layer in layers):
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
    target = out or FOLDER
    has_training_options = bool(data or central or assignments) or fold is not None
    if model_folder and not has_training_options:
        make_bundle(model_folder, target, name)
    elif not model_folder and (data or central):
        overrides = {}
        for assignment in assignments:
            key, _, value = assignment.partition("=")
            overrides[key] = value
        train_bundle(data, central, target, name, fold=fold, overrides=overrides)
    else:
        raise InputError("Give either MODEL_FOLDER alone, or --data and the other options for training.")
    click.echo(target)


if __name__ == "__main__":
    run_command(command)
