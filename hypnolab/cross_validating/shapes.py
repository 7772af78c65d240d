"""How a user's model takes the features, as the shapes of its inputs tell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import keras
import numpy as np

from preprocessing.errors import InputError

Shape = tuple[Any, ...]
WHOLE_NIGHT_WINDOW_EPOCHS = 35  # what a whole-night model trains on, unless sequence_length says otherwise


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The examples that a model takes."""

    length: int | None  # the epochs in an example; None for a model of single epochs
    shapes: tuple[Shape, ...]  # of one example, for each input
    whole_night: bool = False  # the epochs are joined end to end, and may be any number
    signal_of_input: tuple[int, ...] = ()  # with several inputs: each one's place on the last axis
    structure: Any = None  # the model's list or dict of inputs

    def arrange(self, examples: Any) -> Any:
        """The model's inputs, from features `[batch, (length,) ...]` as an array or a Keras tensor."""
        parts = [examples]
        if self.signal_of_input:
            split = np.split if isinstance(examples, np.ndarray) else keras.ops.split
            signals = split(examples, len(self.signal_of_input), axis=-1)
            parts = [signals[place] for place in self.signal_of_input]
        inputs = [self._reshape(part, shape) for part, shape in zip(parts, self.shapes, strict=True)]
        if self.structure is None:
            return inputs[0]
        return keras.tree.pack_sequence_as(self.structure, inputs)

    def _reshape(self, part: Any, shape: Shape) -> Any:
        if self.whole_night:
            shape = (-1, *shape[1:])
        if isinstance(part, np.ndarray):
            return part.reshape(len(part), *shape)
        if part.shape[1:] == shape:
            return part
        return keras.layers.Reshape(shape, dtype="float32")(part)


def find_layout(model: keras.Model, features: Shape, signals: Sequence[str], length: int | None) -> Layout:
    """`features` is the shape of one epoch's. `signals` names their last axis, if it runs over signals."""
    if getattr(model, "input_shape", None) is None:  # it has no keras.Input, and takes what it is given
        return Layout(length=length, shapes=((length, *features) if length else features,))
    gives_sequences = len(model.outputs[0].shape) == 3
    structure = None if isinstance(model, keras.Sequential) else model.input
    if len(model.inputs) == 1:
        layout = _match(model.inputs[0].shape, features, length, gives_sequences=gives_sequences)
        return replace(layout, structure=structure if isinstance(structure, dict) else None)

    order = _assign_signals(model, signals)
    one_signal = features[:-1]
    layouts = [
        _match(each.shape, one_signal, length, gives_sequences=gives_sequences) for each in model.inputs
    ]
    if len({(layout.length, layout.whole_night) for layout in layouts}) > 1:
        raise InputError(f"The model's inputs must hold the same epochs, but they are {model.input_shape}.")
    shapes = tuple(layout.shapes[0] for layout in layouts)
    return replace(layouts[0], shapes=shapes, signal_of_input=order, structure=structure)


def _assign_signals(model: keras.Model, signals: Sequence[str]) -> tuple[int, ...]:
    """By name if the inputs are named after the signals, and otherwise in order."""
    is_dict = isinstance(model.input, dict)
    names = [each.name for each in model.inputs]
    if is_dict:
        key_of = {id(tensor): key for key, tensor in model.input.items()}
        names = [str(key_of.get(id(each))) for each in model.inputs]
    if len(names) != len(signals):
        given = f"signals is {tuple(signals)}" if signals else "the features have no axis for signals"
        raise InputError(
            f"The model has {len(names)} inputs, but {given}. Give it one input for all signals, or name a "
            'signal for each input, as in signals=("eeg", "eog").'
        )
    places = {signal.casefold(): place for place, signal in enumerate(signals)}
    named = [places.get(name.casefold()) for name in names]
    if None not in named:
        return tuple(places[name.casefold()] for name in names)
    if is_dict or any(place not in (None, own) for own, place in enumerate(named)):
        raise InputError(
            f"The model's inputs are named {', '.join(names)}, and the signals are {', '.join(signals)}. "
            "Name each input after its signal, or give a list of inputs in the order of the signals."
        )
    return tuple(range(len(signals)))


def _match(taken: Shape, features: Shape, length: int | None, *, gives_sequences: bool) -> Layout:
    """The layout for one input. A last axis of size 1 is added or removed as the model needs it."""
    forms = [features, (*features, 1)]
    if len(features) > 1 and features[-1] == 1:
        forms.append(features[:-1])
    for form in forms:
        if _fits(taken[1:], form) and length is None and not gives_sequences:
            return Layout(length=None, shapes=(form,))
        if len(taken) > 2 and _fits(taken[2:], form):
            if taken[1] is None and length is None:
                raise InputError("The model takes sequences of any length. Choose one with sequence_length=.")
            epochs = _agree_on_length(taken[1], length)
            return Layout(length=epochs, shapes=((epochs, *form),))
    for samples, *rest in forms:  # epochs that are joined end to end
        if gives_sequences and len(taken) > 1 and _fits(taken[2:], tuple(rest)):
            if taken[1] is None:
                epochs = length or WHOLE_NIGHT_WINDOW_EPOCHS
                return Layout(length=epochs, shapes=((epochs * samples, *rest),), whole_night=True)
            if taken[1] % samples == 0:
                epochs = _agree_on_length(taken[1] // samples, length)
                return Layout(length=epochs, shapes=((taken[1], *rest),))
    asked = f" and sequence_length is {length}" if length else ""
    raise InputError(
        f"The model takes {list(taken)}, but the features of an epoch have the shape {list(features)}"
        f"{asked}. Give it keras.Input({features}) or, for sequences, "
        f"keras.Input({(length or 20, *features)}), or choose other features or signals."
    )


def _fits(sizes: Shape, shape: Shape) -> bool:
    if len(sizes) != len(shape):
        return False
    return all(size in (None, wanted) for size, wanted in zip(sizes, shape, strict=True))


def _agree_on_length(fixed: int | None, asked: int | None) -> Any:
    if fixed and asked not in (None, fixed):
        raise InputError(f"The model takes sequences of {fixed} epochs, not {asked}.")
    return fixed or asked
