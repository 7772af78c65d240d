"""Seeds that no other thread can disturb."""

import contextlib
import random
import threading
from collections.abc import Iterator
from unittest import mock

import keras

_own_generator = random.Random()


@contextlib.contextmanager
def private_seeds() -> Iterator[None]:
    """Within this block, `random.randint` has a generator of its own for the present thread.

    Keras takes each new layer's seed from that function. A Dask worker's other threads draw from Python's
    shared generator at any moment, and so would change a network's first weights.
    """
    shared_randint = random.randint
    owner = threading.get_ident()

    def randint(low: int, high: int) -> int:
        if threading.get_ident() == owner:
            return _own_generator.randint(low, high)
        return shared_randint(low, high)

    with mock.patch.object(random, "randint", randint):
        yield


def set_seed(seed: int) -> None:
    """Seed Python, NumPy, TensorFlow and Keras."""
    keras.utils.set_random_seed(seed)
    _own_generator.seed(seed)
