"""Training at the papers' sizes: the trainers that the experiments use, against stock layers under `fit`.

Both sides use float32 and one thread, as each fold of a run does. Ours draws its balanced batches as it goes.
The baseline is given batches that are ready, and the fastest of several ways to compile it.
"""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterator

import numpy as np

import keras_models  # noqa: F401  (quietly, before Keras)

# isort: split
import keras
import tensorflow as tf
from threadpoolctl import threadpool_limits

from benchmarks.timing import time_in_turns
from experiments.harness.data.loading import load_epochs
from experiments.harness.epochs import Epochs
from experiments.harness.reporting import terminal
from experiments.harness.training import Batches
from experiments.phan2018_arnn import method as phan2018_arnn
from experiments.phan2018_arnn.settings import Settings as RnnSettings
from experiments.phan2018_cnn import method as phan2018_cnn
from experiments.phan2018_cnn.settings import Settings as CnnSettings
from experiments.phan_shared.filter_bank import frame_batches, image_batches
from experiments.phan_shared.fitting import BANK_STEPS_PER_CALL
from keras_models.fast.choice import speed_up
from keras_models.layers import OneMaxPooling
from keras_models.networks import build_filter_bank_dnn
from keras_models.trainer import Trainer, adam
from preprocessing.datasets import open_dataset
from preprocessing.features.spectrogram import Spectrogram

tf.config.threading.set_intra_op_parallelism_threads(1)
tf.config.threading.set_inter_op_parallelism_threads(1)

Contenders = Iterator[tuple[Callable[[], object], Callable[[], object]]]
BATCH = 200
# Enough steps a call that the start of `fit` hardly counts.
STEPS = {"one_max_cnn_step": 10, "arnn_step": 2, "filter_bank_step": 200}
# The multiply-adds of the forward pass that our paths really do, for one example.
_CNN_PRODUCTS = sum((30 - width) * width * 20 * 1000 for width in (3, 5, 7))
_CNN_WINNERS = sum(width * 20 * 1000 for width in (3, 5, 7))  # only a winning frame has a gradient
_RNN_FROM_INPUT = 2 * 29 * 20 * 768  # the input needs no gradient, so these are done twice and not thrice
_RNN_OTHERS = 2 * (29 + 2 * 28) * 256 * 768 + 29 * 512 * 96 + 512 * 256
# The bank's path skips zeros, so its arithmetic depends on the data, and it has no entry.
FLOPS = {
    "one_max_cnn_step": 2 * BATCH * (_CNN_PRODUCTS + _CNN_WINNERS),
    "arnn_step": 2 * BATCH * (2 * _RNN_FROM_INPUT + 3 * _RNN_OTHERS),
}


def _random_images() -> Epochs:
    epochs = load_epochs(open_dataset("simulated"), Spectrogram()).scored()
    return epochs.with_features(np.random.default_rng(0).standard_normal((len(epochs), 29, 20), np.float32))


def _fastest_fit(model: keras.Model, batches: tuple[np.ndarray, np.ndarray]) -> Callable[[], object]:
    ready = tf.data.Dataset.from_tensor_slices(batches)
    steps = len(batches[0])

    def stock(layer: keras.Layer) -> keras.Layer:
        if isinstance(layer, OneMaxPooling):
            return keras.layers.GlobalMaxPooling1D()
        return layer.from_config(layer.get_config())

    def compiled(options: dict[str, int]) -> Callable[[], object]:
        copy = keras.models.clone_model(model, clone_function=stock)
        copy.compile(keras.optimizers.Adam(1e-4), "sparse_categorical_crossentropy", **options)
        return lambda: copy.fit(ready, shuffle=False, verbose=0)

    ways = [{"jit_compile": jit, "steps_per_execution": n} for jit in (False, True) for n in (1, steps)]
    fits = [compiled(options) for options in ways]
    fastest = int(np.argmin(time_in_turns(fits, rounds=1, clock=time.process_time)))
    terminal.note(f"The fastest baseline has {ways[fastest]}.")
    return fits[fastest]


def _race(name: str, network: keras.Model, batches: Batches, per_call: int) -> Contenders:
    rng = np.random.default_rng(0)
    steps = STEPS[name]
    calls = itertools.count()
    trainer = Trainer(network, adam(1e-4))

    def ours() -> None:
        start = steps * next(calls)
        for first in range(start, start + steps, per_call):
            trainer.run(*batches(rng, range(first, first + per_call)))

    with threadpool_limits(1):
        speed_up(trainer, steps=10**6, draw=lambda: batches(rng, range(1)))
        yield _fastest_fit(network, batches(rng, range(steps))), ours


@contextlib.contextmanager
def one_max_cnn_step() -> Contenders:
    network = phan2018_cnn.build_network(CnnSettings())
    yield from _race("one_max_cnn_step", network, image_batches(_random_images(), BATCH, seed=0), 10)


@contextlib.contextmanager
def arnn_step() -> Contenders:
    """The network's layer is made of Keras's GRU layers, so it is the baseline as it stands."""
    network = phan2018_arnn.build_network(RnnSettings())
    yield from _race("arnn_step", network, image_batches(_random_images(), BATCH, seed=0), 2)


@contextlib.contextmanager
def filter_bank_step() -> Contenders:
    """Our time depends on how many units are silent, so the frames are those of simulated nights."""
    epochs = load_epochs(open_dataset("simulated"), Spectrogram()).scored()
    batches = frame_batches(epochs, BATCH, seed=0)
    yield from _race("filter_bank_step", build_filter_bank_dnn(as_author=True), batches, BANK_STEPS_PER_CALL)
