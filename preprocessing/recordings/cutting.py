"""Cutting one signal into 30 s epochs at a chosen rate, a block at a time."""

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import soxr

from preprocessing.recordings.recording import Channel, Derivation, Recording, Segment
from preprocessing.stages import EPOCH_S

_BLOCK_SAMPLES = 1 << 19
_MEASURED_BLOCKS = 32
_FILTER_REACH = 128  # the resampler's half-length, in samples of the lower rate
_FLAT_SHARE = 1e-4  # of a lively epoch's range: about one step of a 16-bit recorder
_MOST_MISSING = 0.1  # of an epoch's samples
_SLACK_S = 0.02  # rounding in headers must not cost the last epoch


def find_whole_epochs(recording: Recording, grid_onset_s: float) -> list[tuple[Segment, range]]:
    """The epochs of the grid that lie wholly inside each segment."""
    found = []
    taken = 0
    for segment in recording.segments:
        first = max(taken, math.ceil((segment.onset_s - grid_onset_s - _SLACK_S) / EPOCH_S))
        stop = math.floor((recording.end_s(segment) - grid_onset_s + _SLACK_S) / EPOCH_S)
        if stop > first:
            found.append((segment, range(first, stop)))
            taken = stop
    return found


def number_epochs(pieces: list[tuple[Segment, range]]) -> np.ndarray:
    return np.array([epoch for _, epochs in pieces for epoch in epochs], np.int64)


def read_epochs(
    recording: Recording,
    derivation: Derivation,
    scales: Mapping[Channel, float],
    pieces: list[tuple[Segment, range]],
    *,
    grid_onset_s: float,
    out: np.ndarray,
) -> tuple[np.ndarray, int]:
    """Fill `out` `[n, samples]` with the pieces' epochs in uV.

    Returns which epochs are flat or lack too many samples, and how many lack any sample.
    `scales` holds the microvolts in each channel's unit. Each block is placed by its own time, so no
    rate drifts against the grid.
    """
    source_hz = derivation.rate_hz
    target_hz = out.shape[1] / EPOCH_S
    margin = 0
    if source_hz != target_hz:  # whole seconds, so that whole rates stay in phase
        margin = round(math.ceil(_FILTER_REACH / min(source_hz, target_hz)) * source_hz)
    step_uv = max(channel.resolution * scales[channel] for _, channel in derivation.terms)
    spreads = np.empty(len(out), np.float32)
    lacking = np.zeros(len(out), np.float32)

    def read_block(block: tuple[Segment, range, slice]) -> None:
        segment, epochs, rows = block
        first = round((grid_onset_s - segment.onset_s + EPOCH_S * epochs.start) * source_hz)
        edges = first + np.rint(np.arange(len(epochs) + 1) * (EPOCH_S * source_hz)).astype(np.int64)
        start = int(edges[0]) - margin
        samples = _read_padded(recording, derivation, scales, segment, start, int(edges[-1]) + margin)
        if not step_uv:  # only formats of floats can lack samples
            lacking[rows] = _mend_missing(samples, edges - start)
        # Judged before resampling, which rings into a flat epoch from its neighbours.
        inside = samples[: edges[-1] - start]
        starts = edges[:-1] - start
        spreads[rows] = np.maximum.reduceat(inside, starts) - np.minimum.reduceat(inside, starts)
        if margin:
            skip = round(margin * target_hz / source_hz)
            samples = _resample(samples, source_hz, target_hz)[skip : skip + len(epochs) * out.shape[1]]
        out[rows] = samples.reshape(len(epochs), -1)

    blocks = list(_split_into_blocks(pieces, max(source_hz, target_hz)))
    if len(blocks) == 1:  # a page's trace, for which starting a thread would take longer than reading
        read_block(blocks[0])
    else:
        with ThreadPoolExecutor(recording.reading_threads) as pool:
            list(pool.map(read_block, blocks))
    flat = spreads < 1.5 * step_uv
    if not step_uv:  # floats have no steps, so the night's other epochs are the measure
        flat = spreads <= _FLAT_SHARE * np.percentile(spreads, 75)
    return flat | (lacking > _MOST_MISSING), int(np.count_nonzero(lacking))


def measure_deviation(
    recording: Recording, derivation: Derivation, scales: Mapping[Channel, float]
) -> tuple[float, float]:
    """The signal's standard deviation in uV, and the share of it that was read to find that."""
    total = recording.records * derivation.terms[0][1].record_samples
    starts = range(0, total, _BLOCK_SAMPLES)
    measured = starts[:: math.ceil(len(starts) / _MEASURED_BLOCKS)]
    moments = []
    for start in measured:
        block = _read_microvolts(recording, derivation, scales, start, min(total, start + _BLOCK_SAMPLES))
        present = block[~np.isnan(block)]
        if not len(present):
            present = np.zeros(1)
        moments.append((len(present), present.mean(dtype=float), present.var(dtype=float)))
    sizes, means, variances = np.array(moments).T
    mean = np.average(means, weights=sizes)
    variance = np.average(variances + (means - mean) ** 2, weights=sizes)
    return round(math.sqrt(variance), 12), len(measured) / len(starts)


def _split_into_blocks(
    pieces: list[tuple[Segment, range]], rate_hz: float
) -> Iterator[tuple[Segment, range, slice]]:
    """Each block's segment, its epochs, and their rows among those of all pieces."""
    step = max(1, int(_BLOCK_SAMPLES / (EPOCH_S * rate_hz)))
    row = 0
    for segment, epochs in pieces:
        for first in range(0, len(epochs), step):
            block = epochs[first : first + step]
            yield segment, block, slice(row, row + len(block))
            row += len(block)


def _read_padded(
    recording: Recording,
    derivation: Derivation,
    scales: Mapping[Channel, float],
    segment: Segment,
    start: int,
    stop: int,
) -> np.ndarray:
    """Samples `[start, stop)` of a segment. Its ends are mirrored, since zeros would turn DC into a step."""
    record_samples = derivation.terms[0][1].record_samples
    low = max(start, 0)
    high = min(stop, segment.records * record_samples)
    skipped = segment.first_record * record_samples
    samples = _read_microvolts(recording, derivation, scales, skipped + low, skipped + high)
    if (low, high) == (start, stop):
        return samples
    return np.pad(samples, (low - start, stop - high), "reflect")


def _read_microvolts(
    recording: Recording, derivation: Derivation, scales: Mapping[Channel, float], start: int, stop: int
) -> np.ndarray:
    first = derivation.terms[0][1]
    parts = []
    for weight, channel in derivation.terms:
        scale = weight * scales[channel]
        if channel.rate_hz == first.rate_hz:
            parts.append(recording.read_samples(channel, start, stop, scale))
        else:
            parts.append(_read_at_rate_of(first, recording, channel, start, stop, scale))
    return sum(parts[1:], parts[0])


def _read_at_rate_of(
    model: Channel, recording: Recording, channel: Channel, start: int, stop: int, scale: float
) -> np.ndarray:
    """`channel` at the times of the samples `[start, stop)` of `model`. They meet at every data record."""
    margin = math.ceil(_FILTER_REACH / min(model.record_samples, channel.record_samples))
    first_record = max(start // model.record_samples - margin, 0)
    stop_record = min(math.ceil(stop / model.record_samples) + margin, recording.records)
    samples = recording.read_samples(
        channel, first_record * channel.record_samples, stop_record * channel.record_samples, scale
    )
    padded = np.pad(samples, margin * channel.record_samples, "reflect")
    resampled = _resample(padded, channel.rate_hz, model.rate_hz)
    skipped = (first_record - margin) * model.record_samples
    return resampled[start - skipped : stop - skipped]


def _mend_missing(samples: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Bridge NaN with straight lines, in place. Return the share of samples that each epoch lacked."""
    missing = np.isnan(samples)
    if missing.all():
        samples[:] = 0
    elif missing.any():
        samples[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), samples[~missing])
    return np.add.reduceat(missing[: edges[-1]], edges[:-1], dtype=int) / np.diff(edges)


def _resample(samples: np.ndarray, source_hz: float, target_hz: float) -> np.ndarray:
    """Linear phase, flat to 91 % of the lower Nyquist frequency, and over 100 dB down from it on."""
    return soxr.resample(samples, source_hz, target_hz, quality="HQ")
