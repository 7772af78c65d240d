"""Functions that take the place of layers' methods while a graph is traced. Saved models never hold them."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import keras


class StandIn(NamedTuple):
    """`function(layer, …)` takes the place of one of the layer's methods."""

    layer: keras.Layer
    method: str
    function: Callable[..., Any]


@contextlib.contextmanager
def standing_in(stand_ins: list[StandIn]) -> Iterator[None]:
    """Afterwards the layers are as they were."""
    with contextlib.ExitStack() as replaced:
        for layer, method, function in stand_ins:
            replaced.enter_context(mock.patch.object(layer, method, functools.partial(function, layer)))
        yield


def call_with(stand_ins: list[StandIn], model: keras.Layer, inputs: Any, *, training: bool) -> Any:
    """The model's output, computed with these stand-ins."""
    with standing_in(stand_ins):
        return model(inputs, training=training)
