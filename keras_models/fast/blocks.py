"""The layers between a network's batch normalisations, forward and backward, on a batch in pieces."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from keras_models.fast.convolution import convolution_sums
from keras_models.fast.normalisation import WideRows, move_statistics

_SOURCES = (keras.layers.InputLayer, keras.layers.BatchNormalization)


class Normalisation(NamedTuple):
    """For each channel, a value becomes `(value - mean) * scale + beta`."""

    mean: tf.Tensor
    inverse_deviation: tf.Tensor
    scale: tf.Tensor
    beta: tf.Tensor


@dataclass
class Kept:
    """The pieces that go into a batch normalisation, or into the network."""

    pieces: list[tf.Tensor]
    normalisation: Normalisation | None = None
    d_normalised: dict[int, tf.Tensor] = field(default_factory=dict)  # the gradient so far, for each piece


class Block:
    """The layers that lead to the tensor `end` from the nearest batch normalisations, or from the input.

    `kept` holds those sources by their layers' names. `found` collects the gradients by the weights' ids.
    """

    def __init__(self, model: keras.Model, end: keras.KerasTensor, *, compiled: bool) -> None:
        self._end = end
        self._compiled = compiled
        self._makers = {id(layer.output): layer for layer in model.layers}
        layers = list(self._walk_back(end))
        self._sources = [layer.name for layer in layers if isinstance(layer, _SOURCES)]
        inner = [layer for layer in layers if not isinstance(layer, _SOURCES)]
        self._weights = [weight for layer in inner for weight in layer.trainable_variables]
        self._compute_piece = self._compile(self._compute)
        self._differentiate_piece = self._compile(self._differentiate)

    def compute(self, kept: dict[str, Kept]) -> list[tf.Tensor]:
        """The pieces of `end`."""
        count = len(kept[self._sources[0]].pieces)
        return [self._compute_piece(self._take(kept, place)) for place in range(count)]

    def pass_back(self, kept: dict[str, Kept], upstream: Iterable[tf.Tensor], found: dict[int, Any]) -> None:
        """From the gradient of each piece of the block's result, those of its sources and weights."""
        for place, d_result in enumerate(upstream):
            d_sources, d_weights = self._differentiate_piece(self._take(kept, place), d_result)
            for name, gradient in d_sources.items():
                so_far = kept[name].d_normalised
                if place in so_far:
                    gradient += so_far[place]
                so_far[place] = gradient
            for weight, gradient in zip(self._weights, d_weights, strict=True):
                found[id(weight)] += gradient

    def _compile(self, function: Callable[..., Any]) -> Callable[..., Any]:
        if self._compiled:
            return tf.function(function, autograph=False)
        return function

    def _walk_back(self, tensor: keras.KerasTensor) -> Iterator[keras.Layer]:
        layer = self._makers[id(tensor)]
        yield layer
        if not isinstance(layer, _SOURCES):
            earlier = [each for part in tf.nest.flatten(layer.input) for each in self._walk_back(part)]
            yield from dict.fromkeys(earlier)

    def _take(self, kept: dict[str, Kept], place: int) -> dict[str, Any]:
        return {name: (kept[name].pieces[place], kept[name].normalisation) for name in self._sources}

    def _evaluate(self, tensor: keras.KerasTensor, normalised: dict[str, tf.Tensor]) -> tf.Tensor:
        layer = self._makers[id(tensor)]
        if isinstance(layer, _SOURCES):
            return normalised[layer.name]
        inputs = tf.nest.map_structure(lambda part: self._evaluate(part, normalised), layer.input)
        return layer(inputs, training=True)

    def _compute(self, sources: dict[str, Any]) -> tf.Tensor:
        return self._evaluate(self._end, {name: _normalise(*source) for name, source in sources.items()})

    def _result(self, normalised: dict[str, tf.Tensor]) -> tf.Tensor:
        """What `pass_back` is given the gradient of."""
        return self._evaluate(self._end, normalised)

    def _differentiate(self, sources: dict[str, Any], d_result: tf.Tensor) -> Any:
        normalised = {name: _normalise(*source) for name, source in sources.items()}
        hidden = {name: normalised[name] for name, (_, how) in sources.items() if how}  # not the input
        with tf.GradientTape() as tape:
            tape.watch(hidden)
            result = self._result(normalised)
        return tape.gradient(result, (hidden, [weight.value for weight in self._weights]), d_result)


class ConvolutionBlock(Block):
    """A block that ends in a convolution with an ELU, and the batch normalisation after it."""

    def __init__(self, model: keras.Model, norm: keras.Layer, *, compiled: bool) -> None:
        super().__init__(model, norm.input, compiled=compiled)
        self._norm = norm
        self.is_cheap = norm.name.startswith("up_")  # U-Sleep's shortest kernels, which one block reads
        self._measure = self._compile(_measure)
        self._sum_gradients = self._compile(_sum_gradients)
        self._undo = self._compile(_undo_normalisation_and_elu)

    def forward(self, kept: dict[str, Kept]) -> None:
        """Keep the convolution's output, with the statistics of the whole batch."""
        pieces = self.compute(kept)
        means, variances = np.stack([self._measure(piece) for piece in pieces], axis=1)
        sizes = [len(piece) for piece in pieces]
        mean = np.average(means, axis=0, weights=sizes).astype(np.float32)
        variance = np.average(variances + (means - mean) ** 2, axis=0, weights=sizes).astype(np.float32)
        move_statistics(self._norm, mean, variance)

        inverse_deviation = tf.math.rsqrt(variance + self._norm.epsilon)
        scale = self._norm.gamma * inverse_deviation
        beta = tf.convert_to_tensor(self._norm.beta)
        kept[self._norm.name] = Kept(pieces, Normalisation(tf.constant(mean), inverse_deviation, scale, beta))

    def forget(self, kept: dict[str, Kept]) -> None:
        """Free the convolution's output until `recall`."""
        kept[self._norm.name].pieces.clear()

    def recall(self, kept: dict[str, Kept]) -> None:
        kept[self._norm.name].pieces = self.compute(kept)

    def backward(self, kept: dict[str, Kept], found: dict[int, Any]) -> None:
        """Pass the gradient back, and free each piece as soon as it is used."""
        own = kept.pop(self._norm.name)
        places = range(len(own.pieces))
        count = sum(piece.shape[0] * piece.shape[1] for piece in own.pieces)
        sums = tf.add_n(
            [self._sum_gradients(own.pieces[at], own.normalisation, own.d_normalised[at]) for at in places]
        )
        found[id(self._norm.beta)] += sums[0]
        found[id(self._norm.gamma)] += sums[1]
        means = sums / count
        d_sums = (
            self._undo(own.pieces.pop(0), own.normalisation, own.d_normalised.pop(at), means) for at in places
        )
        self.pass_back(kept, d_sums, found)

    def _result(self, normalised: dict[str, tf.Tensor]) -> tf.Tensor:
        """The sums before the ELU. No gradient needs their values, so a graph does not convolve again."""
        convolution = self._makers[id(self._end)]
        return convolution_sums(convolution, self._evaluate(convolution.input, normalised))


def _normalise(piece: tf.Tensor, how: Normalisation | None) -> tf.Tensor:
    if how is None:
        return piece
    wide = WideRows(piece)
    shift = how.beta - how.mean * how.scale
    return wide.signals(wide.rows(piece) * wide.widen(how.scale) + wide.widen(shift))


def _measure(piece: tf.Tensor) -> tf.Tensor:
    """The mean and the variance of each channel."""
    wide = WideRows(piece)
    rows = wide.rows(piece)
    mean = wide.total(rows) / wide.count
    variance = wide.total(tf.math.squared_difference(rows, wide.widen(mean))) / wide.count
    return tf.stack([mean, variance])


def _sum_gradients(piece: tf.Tensor, how: Normalisation, d_normalised: tf.Tensor) -> tf.Tensor:
    """This piece's share of the gradients of beta and gamma."""
    wide = WideRows(piece)
    upstream = wide.rows(d_normalised)
    centred = wide.rows(piece) - wide.widen(how.mean)
    return tf.stack([wide.total(upstream), wide.total(centred * upstream) * how.inverse_deviation])


def _undo_normalisation_and_elu(
    piece: tf.Tensor, how: Normalisation, d_normalised: tf.Tensor, means: tf.Tensor
) -> tf.Tensor:
    """The gradient of the convolution's sums. `means` are those of `_sum_gradients` over the whole batch."""
    wide = WideRows(piece)
    rows = wide.rows(piece)
    through_variance = (rows - wide.widen(how.mean)) * wide.widen(means[1] * how.inverse_deviation)
    d_rows = (wide.rows(d_normalised) - through_variance - wide.widen(means[0])) * wide.widen(how.scale)
    return wide.signals(tf.raw_ops.EluGrad(gradients=d_rows, outputs=rows))
