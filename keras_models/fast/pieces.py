"""U-Sleep's training step on a few windows at a time, with batch normalisation over the whole batch.

Through the layers, the published batch of 64 windows needs over 10 GB. Here only the outputs of the
convolutions are kept, in pieces of the batch. What lies between two convolutions (normalising, pooling,
repeating and joining) is cheap, and is computed again for the gradients.
"""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_models.fast.blocks import Block, ConvolutionBlock, Kept
from keras_models.fast.layers import find_stand_ins
from keras_models.fast.path import FastPath
from keras_models.fast.stand_in import standing_in
from keras_models.training.trainer import Trainer

PIECE_WINDOWS = 4
CHECKED_EPOCHS = 2


class PiecewisePath(FastPath):
    """Trains a model of `build_usleep`."""

    # Among a million maxima, rounding lets one fall on its neighbour. That moves a gradient by about 1 %.
    tolerance = 0.1

    def __init__(self, trainer: Trainer) -> None:
        super().__init__(trainer)
        self._stand_ins = find_stand_ins(self.model)

    def batch_to_check(self, inputs: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two short pieces, which the layers can take. They are noise, since a gap has tied maxima."""
        epoch_samples = inputs.shape[1] // targets.shape[1]
        samples = self.model.input_shape[1] or epoch_samples * min(CHECKED_EPOCHS, targets.shape[1])
        stages = targets[: 2 * PIECE_WINDOWS, : samples // epoch_samples]
        shape = (len(stages), samples, inputs.shape[2])
        return np.random.default_rng(0).standard_normal(shape, np.float32), stages

    def gradients(self, inputs: np.ndarray, targets: np.ndarray) -> list[Any]:
        outputs, _, gradients = self._learn(self._cut(compiled=False), inputs, targets)
        return [outputs, *gradients]

    def install(self) -> None:
        blocks = self._cut(compiled=True)
        update = tf.function(self.trainer.update, autograph=False)

        def run(inputs: np.ndarray, targets: np.ndarray) -> float:
            losses = []
            for batch in zip(inputs, targets, strict=True):
                _, loss, gradients = self._learn(blocks, *batch)
                update(gradients)
                losses.append(loss)
            return float(np.mean(losses))

        self.trainer.fast_run = run

    def _cut(self, *, compiled: bool) -> tuple[list[ConvolutionBlock], Block]:
        """A block for each batch normalisation, and the head that follows the last one."""
        norms = [layer for layer in self.model.layers if type(layer) is keras.layers.BatchNormalization]
        body = [ConvolutionBlock(self.model, norm, compiled=compiled) for norm in norms]
        return body, Block(self.model, self.model.output, compiled=compiled)

    def _learn(
        self, blocks: tuple[list[ConvolutionBlock], Block], inputs: np.ndarray, targets: np.ndarray
    ) -> tuple[tf.Tensor, tf.Tensor, list[tf.Tensor]]:
        """The outputs, the loss, and the gradient of each weight."""
        body, head = blocks
        pieces = np.array_split(inputs, max(1, len(inputs) // PIECE_WINDOWS))
        kept = {self.model.layers[0].name: Kept([tf.constant(piece) for piece in pieces])}
        cheap_before = {block: before for before, block in pairwise(body) if before.is_cheap}
        with standing_in(self._stand_ins):
            for block in body:
                block.forward(kept)
                if block in cheap_before:
                    cheap_before[block].forget(kept)
            outputs = tf.concat(head.compute(kept), axis=0)

            weights = [weight.value for weight in self.model.trainable_variables]
            with tf.GradientTape() as tape:
                tape.watch(outputs)
                loss = self.trainer.total_loss(targets, outputs)
            d_outputs, *of_penalties = tape.gradient(loss, [outputs, *weights], unconnected_gradients="zero")

            found: dict[int, Any] = defaultdict(float)  # by the weight's id
            head.pass_back(kept, tf.split(d_outputs, [len(piece) for piece in pieces]), found)
            for block in reversed(body):
                if block in cheap_before:
                    cheap_before[block].recall(kept)
                block.backward(kept, found)
        pairs = zip(self.model.trainable_variables, of_penalties, strict=True)
        return outputs, loss, [of_penalty + found[id(weight)] for weight, of_penalty in pairs]
