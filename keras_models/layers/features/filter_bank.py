"""The learned filter bank."""

from typing import Any

import keras
import numpy as np
from keras import ops


@keras.saving.register_keras_serializable(package="hypnolab")
class FilterBank(keras.layers.Layer):
    """Sums the bins of a spectrum into bands: h = x (sigmoid(W) ⊙ S), Phan's CNN paper, equations 6 and 7.

    The sigmoid keeps the filters non-negative. The triangles S keep them band-limited and in order.

    Args:
        filters: M, the number of bands; 20 in the paper.
        learned: If false there is no W, and the bank is S itself.
        height: The height of the triangles. In the author's banks it is 21/128, so that each sums to 1.
        whole_bins: Round the triangles' corners down to bins, as SeqSleepNet does.

    Input shape:
        `[..., bins]`

    Output shape:
        `[..., filters]`

    Example:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(20, 5, (2, 29, 129)).astype("float32")
        >>> layer = FilterBank(20)
        >>> tuple(layer(x).shape)
        (2, 29, 20)
    """

    def __init__(
        self,
        filters: int = 20,
        *,
        learned: bool = True,
        height: float = 1.0,
        whole_bins: bool = False,
        **kwargs: Any,
    ) -> None:
        if filters < 1:
            raise ValueError(f"filters must be at least 1, not {filters}.")
        if height <= 0:
            raise ValueError(f"height must be above 0, not {height}.")
        super().__init__(**kwargs)
        self.filters = filters
        self.learned = learned
        self.height = height
        self.whole_bins = whole_bins
        self.supports_masking = True

    def build(self, input_shape: tuple[int, ...]) -> None:
        self.input_spec = keras.InputSpec(axes={-1: input_shape[-1]})
        triangles = _triangles(input_shape[-1], self.filters, whole_bins=self.whole_bins)
        self.triangles = triangles * float(self.height)
        if not self.triangles.any(axis=0).all():
            raise ValueError(
                f"{self.name} expected spectra with more bins than its {self.filters} filters, "
                f"but its input has the shape {tuple(input_shape)}."
            )
        if self.learned:
            normal = keras.initializers.RandomNormal(stddev=1.0)
            self.logits = self.add_weight(self.triangles.shape, normal, name="logits")

    @property
    def bank(self) -> keras.KerasTensor:
        """The filters, `[bins, filters]`."""
        triangles = ops.cast(self.triangles, self.compute_dtype)
        if not self.learned:
            return triangles
        return ops.sigmoid(ops.cast(self.logits, self.compute_dtype)) * triangles

    def call(self, spectra: keras.KerasTensor) -> keras.KerasTensor:
        return ops.matmul(spectra, self.bank)

    def compute_output_shape(self, input_shape: tuple[int, ...]) -> tuple[int, ...]:
        return *input_shape[:-1], self.filters

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            "filters": self.filters,
            "learned": self.learned,
            "height": self.height,
            "whole_bins": self.whole_bins,
        }


def _triangles(bins: int, filters: int, *, whole_bins: bool) -> np.ndarray:
    """S `[bins, filters]`: triangles of height 1 that overlap by half, from 0 Hz to the last bin."""
    corners = np.arange(filters + 2)  # triangle m rises from corner m - 1, and falls to corner m + 1
    if whole_bins:
        corner_bins = (2 * bins - 1) * corners // (2 * corners[-1])
        positions = np.interp(np.arange(bins), corner_bins, corners)
    else:
        positions = np.linspace(0, corners[-1], bins)
    distances = np.abs(positions[:, None] - corners[1:-1])
    return np.maximum(0, 1 - distances).astype(np.float32)
