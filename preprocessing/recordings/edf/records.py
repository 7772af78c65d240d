"""The data records of an EDF or BDF file: their samples, and the annotation lists of EDF+ and BDF+."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedReader, FileIO
from itertools import pairwise

import numpy as np

from preprocessing.errors import InputError
from preprocessing.recordings.recording import MAX_ANNOTATIONS, Annotation, Channel, Recording, beyond_limit

_CHUNK_BYTES = 1 << 18  # stays in the processor's cache
_WORTH_SKIPPING_BYTES = 1 << 15  # reading through fewer is quicker than a seek for each record
MAX_ANNOTATION_BYTES = 1_000_000_000
MAX_TIMED_RECORDS = 5_000_000

_ANNOTATION_CHUNK_BYTES = 1 << 22
_MAX_RECORD_BYTES = 1 << 26
_SECONDS = rb"\d{1,20}(?:[.,]\d{0,30})?"
_RECORD_ONSET = re.compile(rb"([+-]%s)[\x14\x15]" % _SECONDS)
# A list with some text. The bare time stamp that opens each record is passed over, even where the
# recorder leaves out the zero byte after it.
_LIST = re.compile(rb"([+-]%s)(?:\x15(-?%s)?)?\x14([^\x00\x14][^\x00]*)" % (_SECONDS, _SECONDS))
_STAMP_WITH_TEXT = re.compile(rb"\x14\x14(?![\x00\x14]|[+-]%s[\x14\x15]|\Z)" % _SECONDS)
_UNENDED_LIST = re.compile(rb"\x14(?=[+-]\d{1,20}(?:\.\d{1,30}\x14[^\x00]|(?:\.\d{1,30})?\x15))")


@dataclass(frozen=True, kw_only=True)
class EdfRecording(Recording):
    reading_threads = 2

    annotation_channels: tuple[Channel, ...]
    record_bytes: int
    header_bytes: int
    sample_bytes: int

    @property
    def has_annotations(self) -> bool:
        return bool(self.annotation_channels)

    def read_samples(self, channel: Channel, start: int, stop: int, scale: float) -> np.ndarray:
        samples = np.multiply(self.read_digital(channel, start, stop), scale * channel.gain, dtype=np.float32)
        samples += scale * channel.baseline
        return samples

    def read_digital(self, channel: Channel, start: int, stop: int) -> np.ndarray:
        """The stored integers `[start, stop)` of one channel, counted through the file without its gaps."""
        stored = self.read_stored(channel, start, stop)
        if self.sample_bytes == 2:
            return stored.view("<i2")
        widened = np.zeros((stop - start, 4), np.uint8)
        widened[:, 1:] = stored.reshape(-1, 3)
        return widened.view("<i4")[:, 0] >> 8

    def read_stored(self, channel: Channel, start: int, stop: int) -> np.ndarray:
        """The same samples as bytes."""
        width = channel.record_samples * self.sample_bytes
        start *= self.sample_bytes
        stop *= self.sample_bytes
        if self.record_bytes - width >= _WORTH_SKIPPING_BYTES or width >= _CHUNK_BYTES:
            return self._read_by_record(channel.record_offset, width, start, stop)
        first = start // width
        last = math.ceil(stop / width)
        rows = np.empty((last - first, width), np.uint8)
        records = np.empty((max(1, _CHUNK_BYTES // self.record_bytes), self.record_bytes), np.uint8)
        with self.path.open("rb") as file:
            file.seek(self.header_bytes + first * self.record_bytes)
            for row in range(0, len(rows), len(records)):
                chunk = records[: len(rows) - row]
                self._fill(chunk.reshape(-1).data, file)
                rows[row : row + len(chunk)] = chunk[:, channel.record_offset : channel.record_offset + width]
        return rows.reshape(-1)[start - first * width : stop - first * width]

    def _read_by_record(self, offset: int, width: int, start: int, stop: int) -> np.ndarray:
        stored = np.empty(stop - start, np.uint8)
        target = stored.data
        records = np.arange(start // width, math.ceil(stop / width) + 1)
        edges = np.clip(records * width, start, stop)
        places = self.header_bytes + offset + records * (self.record_bytes - width) + edges
        with self.path.open("rb", buffering=0) as file:
            for place, (low, high) in zip(places.tolist(), pairwise((edges - start).tolist()), strict=False):
                file.seek(place)
                self._fill(target[low:high], file)
        return stored

    def _fill(self, target: memoryview, file: BufferedReader | FileIO) -> None:
        while len(target):
            count = file.readinto(target)
            if not count:
                raise InputError(f"{self.path} became shorter while it was read. Wait until it is written.")
            target = target[count:]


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


def decode_field(field: bytes) -> str:
    """EDF allows ASCII only, but UTF-8 and Latin-1 are both common."""
    try:
        text = field.decode("utf-8")
    except UnicodeDecodeError:
        text = field.decode("latin-1")
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).strip()


def _read_chunks(recording: EdfRecording, channel: Channel, first: int, stop: int) -> Iterator[bytes]:
    width = channel.record_samples * recording.sample_bytes
    if width > _MAX_RECORD_BYTES:
        raise beyond_limit(recording.path, f"{_MAX_RECORD_BYTES >> 20} MiB of annotations in one data record")
    if width * (stop - first) * len(recording.annotation_channels) > MAX_ANNOTATION_BYTES:
        raise beyond_limit(recording.path, f"{MAX_ANNOTATION_BYTES // 10**6:,} MB of annotations")
    step = max(1, _ANNOTATION_CHUNK_BYTES // width)
    for record in range(first, stop, step):
        start = record * channel.record_samples
        end = min(stop, record + step) * channel.record_samples
        yield recording.read_stored(channel, start, end).tobytes()


def _drop_bare_records(chunk: bytes, width: int) -> bytes:
    """Most records hold a time stamp and no text. NumPy passes over them faster than the patterns do."""
    rows = np.frombuffer(chunk, np.uint8).reshape(-1, width)
    has_text = ((rows[:, :-1] == 0x14) & (rows[:, 1:] != 0x14) & (rows[:, 1:] != 0)).any(axis=1)
    runs_on = rows[:, -1] != 0
    return rows[has_text | runs_on | np.roll(runs_on, 1)].tobytes()


def _seconds(field: bytes) -> float:
    return float(field.replace(b",", b"."))
