"""U-Sleep's two augmentations. Each changes a window of scaled signals `[samples, channels]` in place."""

import numpy as np

NOISE_SD = 0.01
SHARE_OF_WINDOW = (0.001, 0.33)


def erase_stretch(window: np.ndarray, rng: np.random.Generator) -> None:
    """Replace a stretch of all channels with noise. Its length is log-uniform, and it may wrap round."""
    samples, channels = window.shape
    share = np.exp(rng.uniform(*np.log(SHARE_OF_WINDOW)))
    stretch = (rng.integers(samples) + np.arange(int(share * samples))) % samples
    window[stretch] = rng.normal(window.mean(), NOISE_SD, (len(stretch), channels))


def erase_channel(window: np.ndarray, rng: np.random.Generator) -> None:
    """Replace one whole channel with noise. A lone channel is kept, since the window would be empty."""
    samples, channels = window.shape
    if channels > 1:
        channel = rng.integers(channels)
        window[:, channel] = rng.normal(window[:, channel].mean(), NOISE_SD, samples)
