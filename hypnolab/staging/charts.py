"""The report's drawings as SVG paths and one PNG. One unit of x is one epoch.

They are drawn without Matplotlib, whose import alone takes longer than staging a night.
"""

import io
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from PIL import Image

from preprocessing.nights.quality import Spectrum
from preprocessing.stages import HYPNOGRAM_ORDER, STAGES, UNSCORED

LEVELS = HYPNOGRAM_ORDER[::-1]  # from the top down
TOP_HZ = 25

_SHADES = np.array(
    [(13, 20, 48), (32, 62, 120), (38, 130, 150), (120, 196, 130), (248, 226, 110), (255, 252, 235)]
)
_BLANK = 255
_STEPS = np.array([f"1 {step}" for step in range(-200, 201)], object)


class Trace(NamedTuple):
    path: str  # one unit of x a sample, from y = -100 to 100
    range_uv: float  # the signal at the box's edge


def draw_hypnogram(stages: np.ndarray) -> tuple[str, list[str]]:
    """The thin line that joins the bouts, and each stage's bars. Rows are one unit high."""
    line, bars, joined = [], [""] * len(STAGES), False
    for first, stop in find_runs(stages):
        if (stage := stages[first]) != UNSCORED:
            y = LEVELS.index(stage) + 0.5
            line.append(f"V{y}H{stop}" if joined else f"M{first} {y}H{stop}")
            bars[stage] += f"M{first} {y}H{stop}"
        joined = stage != UNSCORED
    return "".join(line), bars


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
    picture, buffer = Image.fromarray(pixels[::-1]), io.BytesIO()
    picture.putpalette(palette.astype(np.uint8).tobytes())
    picture.save(buffer, "PNG", transparency=_BLANK, compress_level=1)
    return buffer.getvalue()


def draw_trace(samples: np.ndarray, usual_uv: float) -> Trace:
    """One epoch, negative up. Epochs of usual size share a scale, so that they can be compared."""
    centred = samples - np.median(samples)
    wanted = max(usual_uv, float(np.percentile(np.abs(centred), 98)), 1e-9)
    decade = 10 ** np.floor(np.log10(wanted))
    range_uv = next(step * decade for step in (1, 2, 5, 10) if step * decade >= wanted)
    heights = np.rint(np.clip(centred / range_uv, -1, 1) * 100).astype(int)
    return Trace(f"M0 {heights[0]}l" + " ".join(_STEPS[np.diff(heights) + 200]), range_uv)


def find_runs(values: np.ndarray) -> list[tuple[int, int]]:
    """The `[first, stop)` of each run of equal values."""
    return list(pairwise([0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]))
