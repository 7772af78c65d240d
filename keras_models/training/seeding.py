"""Seeds that no other thread can disturb."""

import contextlib
import random
from collections.abc import Iterator

import keras
from keras.src.random import seed_generator


@contextlib.contextmanager
def private_seeds() -> Iterator[None]:
    """Keras draws a new layer's seed from Python's global generator, as a Dask worker's threads do.

    Within this block it draws from one of its own.
    """
    shared, seed_generator.python_random = seed_generator.python_random, random.Random()
    try:
        yield
    finally:
        seed_generator.python_random = shared


def set_seed(seed: int) -> None:
    keras.utils.set_random_seed(seed)
    seed_generator.python_random.seed(seed)
