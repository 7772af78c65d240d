"""Where a recording's data records lie in time."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from preprocessing.errors import InputError
from preprocessing.recordings.edf.annotations import read_record_onsets
from preprocessing.recordings.edf.header import read_header
from preprocessing.recordings.edf.records import EdfRecording
from preprocessing.recordings.recording import Segment, check_duration

MAX_GAPS = 100_000

_JITTER_S = 0.1  # a time stamp this near to its expected value is not a gap


def open_edf(path: Path) -> EdfRecording:
    """Read the header and find the gaps. No signal is read."""
    recording = read_header(path)
    if not recording.annotation_channels:
        return recording
    first_s = next(read_record_onsets(recording, 0, 1))
    if first_s is not None:
        check_duration(recording.path, abs(first_s))
        recording = _delay_start(recording, first_s)
    if not recording.channels:
        return recording
    last_s = next(read_record_onsets(recording, recording.records - 1, recording.records))
    expected_s = (recording.records - 1) * recording.record_s
    if first_s is not None and last_s is not None and abs(last_s - first_s - expected_s) <= _JITTER_S:
        return recording
    return _split_at_gaps(recording, first_s or 0.0)


def _delay_start(recording: EdfRecording, delay_s: float) -> EdfRecording:
    if recording.start is None:
        return recording
    start = recording.start + timedelta(seconds=delay_s)
    return replace(recording, start_time=start.time(), start_date=recording.start_date and start.date())


def _split_at_gaps(recording: EdfRecording, zero_s: float) -> EdfRecording:
    starts = [(0.0, 0)]
    previous_s = -1.0
    for record, stamp_s in enumerate(read_record_onsets(recording, 0, recording.records)):
        if stamp_s is None or stamp_s - zero_s <= previous_s:
            return _without_time_stamps(recording, record)
        previous_s = onset_s = stamp_s - zero_s
        expected_s = starts[-1][0] + (record - starts[-1][1]) * recording.record_s
        if abs(onset_s - expected_s) > _JITTER_S:
            starts.append((onset_s, record))
        if len(starts) > MAX_GAPS + 1:
            raise InputError(f"{recording.path} has more than {MAX_GAPS:,} gaps, the limit. Export it again.")
    stops = [record for _, record in starts[1:]] + [recording.records]
    segments = tuple(
        Segment(onset_s, first, stop - first) for (onset_s, first), stop in zip(starts, stops, strict=True)
    )
    recording = replace(recording, segments=segments)
    check_duration(recording.path, recording.duration_s)
    if recording.gaps and not recording.format.endswith("+D"):
        warning = f"{recording.path.name} calls itself continuous, but has gaps, which were kept."
        return replace(recording, warnings=(*recording.warnings, warning))
    return recording


def _without_time_stamps(recording: EdfRecording, record: int) -> EdfRecording:
    fault = f"the time stamp of data record {record + 1} is missing or runs backwards"
    if recording.format.endswith("+D"):
        raise InputError(f"{recording.path} has gaps that cannot be placed: {fault}. Export it again.")
    warning = f"In {recording.path.name}, {fault}; the file was read as continuous, as its header says."
    return replace(recording, warnings=(*recording.warnings, warning))
