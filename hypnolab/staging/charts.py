"""The report's drawings as SVG paths and one PNG. One unit of x is one epoch.

They are drawn without Matplotlib, whose import alone takes longer than staging a night.
"""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

from experiments.scoring import find_runs
from preprocessing.nights.quality import Spectrum
from preprocessing.stages import HYPNOGRAM_ORDER, STAGES, UNSCORED

LEVELS = HYPNOGRAM_ORDER[::-1]  # from the top down
TOP_HZ = 25

_SHADES = np.array(
    [(13, 20, 48), (32, 62, 120), (38, 130, 150), (120, 196, 130), (248, 226, 110), (255, 252, 235)]
)
_BLANK = 255
_STEPS = np.array([f"1 {step}" for step in range(-200, 201)], object)

# The thin line that joins the bouts, each stage's bars, and boxes over the time out of bed.
Drawing = tuple[str, list[str], str]


def draw_hypnogram(stages: np.ndarray, in_bed: np.ndarray) -> Drawing:
    """Its five rows are each one unit high."""
    line = []
    bars = [""] * len(STAGES)
    joined = False
    for first, stop in find_runs(stages):
        stage = stages[first]
        if stage != UNSCORED:
            y = LEVELS.index(stage) + 0.5
            line.append(f"V{y}H{stop}" if joined else f"M{first} {y}H{stop}")
            bars[stage] += f"M{first} {y}H{stop}"
        joined = stage != UNSCORED
    return "".join(line), bars, draw_marks(~in_bed)


def draw_marks(marked: np.ndarray) -> str:
    """Boxes one unit high over the marked epochs."""
    return "".join(f"M{first} 0H{stop}V1H{first}z" for first, stop in find_runs(marked) if marked[first])


def draw_probabilities(probabilities: np.ndarray) -> list[tuple[int, str]]:
    """Each stage's area in a box 100 high, to be painted in this order, each over the last."""
    tops = 100 - np.rint(100 * np.cumsum(probabilities[:, HYPNOGRAM_ORDER], axis=1)).astype(int)
    areas = []
    for stage, top in zip(HYPNOGRAM_ORDER, tops.T, strict=True):
        steps = "".join(f"V{top[first]}H{stop}" for first, stop in find_runs(top))
        areas.append((stage, f"M0 100{steps}V100z"))
    return areas[::-1]


def draw_spectrogram(spectrum: Spectrum, index: np.ndarray, epochs: int) -> bytes:
    """A PNG with a column an epoch, from 0 Hz at the bottom to TOP_HZ. Epochs without signal are clear."""
    decibels = 10 * np.log10(spectrum.band(0, TOP_HZ) + 1e-20)
    low, high = np.percentile(decibels[:: 1 + len(decibels) // 500], [2, 99])
    pixels = np.full((round(TOP_HZ / spectrum.hz[1]) + 1, epochs), _BLANK, np.uint8)
    pixels[: decibels.shape[1], index] = np.clip((decibels.T - low) / max(high - low, 1) * 127, 0, 127)
    places = np.linspace(0, 127, len(_SHADES))
    palette = np.column_stack([np.interp(np.arange(256), places, channel) for channel in _SHADES.T])
    picture = Image.fromarray(pixels[::-1])
    picture.putpalette(palette.astype(np.uint8).tobytes())
    buffer = io.BytesIO()
    picture.save(buffer, "PNG", transparency=_BLANK, compress_level=1)
    return buffer.getvalue()


def choose_range_uv(epochs: Sequence[np.ndarray]) -> float:
    """A round amplitude that holds most of these epochs, so that they can share a scale."""
    wanted_uv = np.median([np.percentile(np.abs(epoch - np.median(epoch)), 99.5) for epoch in epochs])
    wanted_uv = max(float(wanted_uv), 1e-9)
    decade = 10 ** np.floor(np.log10(wanted_uv))
    return float(next(step * decade for step in (1, 1.5, 2, 3, 5, 10) if step * decade >= wanted_uv))


def draw_trace(samples: np.ndarray, range_uv: float) -> str:
    """One epoch, negative up. One unit of x is a sample, and y runs from -100 to 100."""
    centred = samples - np.median(samples)
    heights = np.rint(np.clip(centred / range_uv, -1, 1) * 100).astype(int)
    return f"M0 {heights[0]}l" + " ".join(_STEPS[np.diff(heights) + 200])


def show_same_signal(first: bytes, second: bytes) -> bool:
    """Whether two spectrograms of `draw_spectrogram` are of one recording, whatever its gain."""
    pixels = [np.asarray(Image.open(io.BytesIO(png)), float) for png in (first, second)]
    if pixels[0].shape != pixels[1].shape:
        return False
    drawn = (pixels[0] != _BLANK) & (pixels[1] != _BLANK)
    distances = np.abs(pixels[0] - pixels[1]) * drawn
    # The shades of two nights are some 14 apart, and those of one night at two rates are equal.
    return bool(drawn.any() and distances.mean(axis=0).max() < 3)
