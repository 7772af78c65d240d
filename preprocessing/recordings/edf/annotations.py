"""The time-stamped annotation lists of EDF+ and BDF+."""

import re
from collections.abc import Iterator

import numpy as np

from preprocessing.recordings.edf.header import decode_field
from preprocessing.recordings.edf.records import EdfRecording
from preprocessing.recordings.recording import MAX_ANNOTATIONS, Annotation, Channel, beyond_limit

MAX_ANNOTATION_BYTES = 1_000_000_000
MAX_TIMED_RECORDS = 5_000_000

_CHUNK_BYTES = 1 << 22
_MAX_RECORD_BYTES = 1 << 26
_SECONDS = rb"\d{1,20}(?:[.,]\d{0,30})?"
_RECORD_ONSET = re.compile(rb"([+-]%s)[\x14\x15]" % _SECONDS)
# A list with some text. The bare time stamp that opens each record is passed over, even where the
# recorder leaves out the zero byte after it.
_LIST = re.compile(rb"([+-]%s)(?:\x15(-?%s)?)?\x14([^\x00\x14][^\x00]*)" % (_SECONDS, _SECONDS))
_STAMP_WITH_TEXT = re.compile(rb"\x14\x14(?![\x00\x14]|[+-]%s[\x14\x15]|\Z)" % _SECONDS)
_UNENDED_LIST = re.compile(rb"\x14(?=[+-]\d{1,20}(?:\.\d{1,30}\x14[^\x00]|(?:\.\d{1,30})?\x15))")


def read_edf_annotations(recording: EdfRecording) -> list[Annotation]:
    """Every annotation of an EDF+ or BDF+ file, in time order. The signals are not read."""
    if not recording.annotation_channels:
        return []
    zero_s = next(read_record_onsets(recording, 0, 1)) or 0.0
    annotations: list[Annotation] = []
    for channel in recording.annotation_channels:
        for chunk in _read_chunks(recording, channel, 0, recording.records):
            chunk = _drop_bare_records(chunk, channel.record_samples * recording.sample_bytes)
            mended = _UNENDED_LIST.sub(b"\x14\x00", _STAMP_WITH_TEXT.sub(b"\x14", chunk))
            for found in _LIST.finditer(mended):
                onset_s = round(_seconds(found[1]) - zero_s, 9)
                duration_s = _seconds(found[2]) if found[2] else None
                for text in re.finditer(rb"[^\x14]+", found[3]):
                    annotations.append(Annotation(onset_s, duration_s, decode_field(text[0])))
                    if len(annotations) > MAX_ANNOTATIONS:
                        raise beyond_limit(recording.path, f"{MAX_ANNOTATIONS:,} annotations")
    return sorted(annotations, key=lambda annotation: annotation.onset_s)


def read_record_onsets(recording: EdfRecording, first: int, stop: int) -> Iterator[float | None]:
    """The time stamp of each data record in `[first, stop)`, from the header's start; None if it has none."""
    if stop - first > MAX_TIMED_RECORDS:
        raise beyond_limit(recording.path, f"{MAX_TIMED_RECORDS:,} data records with their own times")
    channel = recording.annotation_channels[0]
    width = channel.record_samples * recording.sample_bytes
    for chunk in _read_chunks(recording, channel, first, stop):
        for offset in range(0, len(chunk), width):
            found = _RECORD_ONSET.match(chunk, offset, offset + width)
            # Text straight after the stamp makes it an event's onset, which says nothing of the record.
            is_stamp = found and chunk[found.end() : found.end() + 1] in (b"\x14", b"\x00", b"")
            yield _seconds(found[1]) if found and is_stamp else None


def _read_chunks(recording: EdfRecording, channel: Channel, first: int, stop: int) -> Iterator[bytes]:
    width = channel.record_samples * recording.sample_bytes
    if width > _MAX_RECORD_BYTES:
        raise beyond_limit(recording.path, f"{_MAX_RECORD_BYTES >> 20} MiB of annotations in one data record")
    if width * (stop - first) * len(recording.annotation_channels) > MAX_ANNOTATION_BYTES:
        raise beyond_limit(recording.path, f"{MAX_ANNOTATION_BYTES // 10**6:,} MB of annotations")
    step = max(1, _CHUNK_BYTES // width)
    for record in range(first, stop, step):
        start, end = record * channel.record_samples, min(stop, record + step) * channel.record_samples
        yield recording.read_stored(channel, start, end).tobytes()


def _drop_bare_records(chunk: bytes, width: int) -> bytes:
    """Most records hold a time stamp and no text. NumPy passes over them faster than the patterns do."""
    rows = np.frombuffer(chunk, np.uint8).reshape(-1, width)
    has_text = ((rows[:, :-1] == 0x14) & (rows[:, 1:] != 0x14) & (rows[:, 1:] != 0)).any(axis=1)
    runs_on = rows[:, -1] != 0
    return rows[has_text | runs_on | np.roll(runs_on, 1)].tobytes()


def _seconds(field: bytes) -> float:
    return float(field.replace(b",", b"."))
