"""The filter-bank DNN's training steps in NumPy, without the products by zero.

A step is so short that TensorFlow's own work between operations would be a third of it. After ReLU and
dropout, more than half of a layer's outputs are zero, and so are their gradients.
"""

from typing import Any

import keras
import numba
import numpy as np
import tensorflow as tf
from scipy.special import expit

from keras_models.fast.dropout import drop_as_layer, hashed_mask
from keras_models.fast.path import FastPath
from keras_models.fast.sparse import sparse_product
from keras_models.training.optimizers import BoostedAdam
from keras_models.training.trainer import Trainer


class FilterBankPath(FastPath):
    """Trains a model of `build_filter_bank_dnn`, with an optimiser of `adam`."""

    def gradients(self, inputs: np.ndarray, targets: np.ndarray) -> list[Any]:
        _check_optimizer(self.trainer)
        masks = [drop_as_layer(layer, tf.ones(shape)).numpy() for layer, shape in self._dropouts(len(inputs))]
        triangles = self.model.get_layer("filter_bank").triangles
        log_probabilities, gradients = _learn(self.model.get_weights(), triangles, inputs, targets, masks)
        return [np.exp(log_probabilities), *gradients]

    def install(self) -> None:
        self.trainer.fast_run = self._run

    def _run(self, inputs: np.ndarray, targets: np.ndarray) -> float:
        steps, count = targets.shape
        triangles = self.model.get_layer("filter_bank").triangles
        dropouts = [(shape, layer.rate, _next_seed(layer)) for layer, shape in self._dropouts(count)]
        adam = _Adam(self.trainer, steps)
        total = 0.0
        for step, (frames, stages) in enumerate(zip(inputs, targets, strict=True)):
            masks = [hashed_mask(shape, rate, *seed, step) for shape, rate, seed in dropouts]
            log_probabilities, gradients = _learn(adam.weights, triangles, frames, stages, masks)
            total -= float(log_probabilities[np.arange(count), stages].mean())
            adam.update(step, gradients)
        adam.write_back()
        return total / steps

    def _dropouts(self, count: int) -> list[tuple[Any, tuple[int, int]]]:
        """After the input and the bank, the layers are pairs of Dense and Dropout, and the softmax."""
        return [(layer, (count, layer.output.shape[1])) for layer in self.model.layers[3::2]]


class _Adam:
    """The trainer's weights and moments as NumPy arrays, for the next few steps."""

    def __init__(self, trainer: Trainer, steps: int) -> None:
        optimizer = trainer.optimizer
        weights = trainer.model.trainable_variables
        means = [variable for variable in optimizer.variables if variable.name.endswith("momentum")]
        squares = [variable for variable in optimizer.variables if variable.name.endswith("velocity")]
        self._optimizer = optimizer
        self._variables = list(zip(weights, means, squares, strict=True))
        self._arrays = [[variable.numpy() for variable in three] for three in self._variables]
        self.weights = [weight for weight, _, _ in self._arrays]

        boosts = getattr(optimizer, "boosts", {})
        self._factors = [boosts.get(weight.name, 1.0) for weight in weights]
        self._constants = np.array(
            [1 - optimizer.beta_1, 1 - optimizer.beta_2, optimizer.epsilon], np.float32
        )
        taken = int(optimizer.iterations) + np.arange(steps)
        rates = _learning_rates(optimizer, taken) * np.sqrt(1 - optimizer.beta_2 ** (taken + 1))
        self._rates = rates / (1 - optimizer.beta_1 ** (taken + 1))

    def update(self, step: int, gradients: list[np.ndarray]) -> None:
        for arrays, gradient, factor in zip(self._arrays, gradients, self._factors, strict=True):
            weight, mean, square = (array.ravel() for array in arrays)
            rate = np.float32(self._rates[step] * factor)
            _adam_step(weight, mean, square, gradient.ravel(), rate, self._constants)

    def write_back(self) -> None:
        for variables, arrays in zip(self._variables, self._arrays, strict=True):
            for variable, array in zip(variables, arrays, strict=True):
                variable.assign(array)
        self._optimizer.iterations.assign_add(len(self._rates))


def _learning_rates(optimizer: keras.optimizers.Optimizer, steps: np.ndarray) -> np.ndarray:
    rate = optimizer.get_config()["learning_rate"]
    if isinstance(rate, dict):
        return np.asarray(keras.optimizers.schedules.deserialize(rate)(steps))
    return np.asarray(rate, np.float32)


def _check_optimizer(trainer: Trainer) -> None:
    """`_Adam` knows the rate, the two betas and epsilon, and no other option."""
    known = {"name", "learning_rate", "beta_1", "beta_2", "epsilon", "boosts"}
    defaults = keras.optimizers.Adam(name="defaults").get_config()
    config = trainer.optimizer.get_config()
    is_adam = type(trainer.optimizer) in (keras.optimizers.Adam, BoostedAdam)
    has_options = any(value != defaults.get(key) for key, value in config.items() if key not in known)
    if not is_adam or has_options or trainer.clip_norm is not None or len(trainer.groups) > 1:
        raise TypeError("its optimiser is not plain Adam")


def _next_seed(layer: keras.layers.Dropout) -> list[int]:
    if layer.rate:
        return layer.seed_generator.next().numpy().tolist()
    return []


def _learn(
    weights: list[np.ndarray],
    triangles: np.ndarray,
    frames: np.ndarray,
    stages: np.ndarray,
    masks: list[np.ndarray],
) -> tuple[np.ndarray, list[np.ndarray]]:
    """A batch's log probabilities, and the gradients of its mean cross-entropy."""
    gains = expit(weights[0])
    kernels = weights[1::2]
    biases = weights[2::2]
    outputs = [frames @ (gains * triangles)]
    for kernel, bias, mask in zip(kernels, biases, masks, strict=False):
        outputs.append(_activate(sparse_product(outputs[-1], kernel), bias, mask))
    logits = outputs[-1] @ kernels[-1] + biases[-1]
    logits -= logits.max(axis=1, keepdims=True)
    log_probabilities = logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))

    delta = np.exp(log_probabilities)
    delta[np.arange(len(stages)), stages] -= 1
    delta /= len(stages)
    gradients = []
    d_bias = delta.sum(axis=0)
    for level in reversed(range(len(kernels))):
        gradients += [d_bias, sparse_product(outputs[level].T, delta)]
        delta = sparse_product(delta, kernels[level].T)
        if level:
            d_bias = _undo_activate(delta, outputs[level], masks[level - 1])
    return log_probabilities, [frames.T @ delta * triangles * gains * (1 - gains), *reversed(gradients)]


@numba.njit(nogil=True)
def _activate(sums: np.ndarray, bias: np.ndarray, mask: np.ndarray) -> np.ndarray:
    for i in range(len(sums)):
        for j in range(len(bias)):
            sums[i, j] = max(sums[i, j] + bias[j], np.float32(0)) * mask[i, j]
    return sums


@numba.njit(nogil=True)
def _undo_activate(delta: np.ndarray, outputs: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Takes `delta` back through dropout and ReLU in place, and returns the bias's gradient."""
    d_bias = np.zeros(delta.shape[1], np.float32)
    for i in range(len(delta)):
        for j in range(len(d_bias)):
            delta[i, j] *= mask[i, j] * np.float32(outputs[i, j] != 0)
            d_bias[j] += delta[i, j]
    return d_bias


@numba.njit(nogil=True, error_model="numpy")
def _adam_step(
    weight: np.ndarray,
    mean: np.ndarray,
    square: np.ndarray,
    gradient: np.ndarray,
    rate: np.float32,
    constants: np.ndarray,
) -> None:
    tiny = np.float32(1e-33)  # a silent unit's moments would fade to subnormal numbers, which are slow
    zero = np.float32(0)
    mean_share, square_share, epsilon = constants
    for k in range(len(weight)):
        m = mean[k] + mean_share * (gradient[k] - mean[k])
        v = square[k] + square_share * (gradient[k] * gradient[k] - square[k])
        mean[k] = m if abs(m) > tiny else zero
        square[k] = v if v > tiny else zero
        weight[k] -= rate * m / (np.sqrt(v) + epsilon)
