"""Opening an EDF or BDF file as recorders really write it: its header, and where its records lie in time."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, time, timedelta
from pathlib import Path

from preprocessing.errors import InputError
from preprocessing.recordings.edf.records import EdfRecording, decode_field, read_record_onsets
from preprocessing.recordings.recording import (
    MAX_CHANNELS,
    MAX_RATE_HZ,
    UNKNOWN_DATE,
    Channel,
    Segment,
    check_duration,
)

_BLOCK_BYTES = 256
_CHANNEL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "samples": 8,
}
MAX_GAPS = 100_000

_JITTER_S = 0.1  # a time stamp this near to its expected value is not a gap


def is_edf(path: Path) -> bool:
    """Whether the file begins like an EDF or BDF file, whatever its name."""
    try:
        if not Path(path).is_file():  # opening a pipe would wait for ever
            return False
        with Path(path).open("rb") as file:
            return _begins_like_edf(file.read(_BLOCK_BYTES))
    except OSError:
        return False


def read_header(path: Path) -> EdfRecording:
    """The recording as if it had no gaps. The file has passed `is_edf`."""
    head, channel_block, size = _read_blocks(path)
    sample_bytes = 3 if _is_bdf(head) else 2
    record_s = _number(head[244:252])
    channels, annotation_channels, record_bytes = _parse_channels(path, channel_block, record_s, sample_bytes)
    if not channels and not record_s > 0:
        record_s = 0.0
    header_bytes = _BLOCK_BYTES + len(channel_block)
    warnings: list[str] = []
    records = _count_records(path, _number(head[236:244]), size - header_bytes, record_bytes, warnings)
    if channels:
        check_duration(path, max(records, _number(head[236:244])) * record_s)
    start_date, start_time = _parse_start(path, head, warnings)
    if not channels and _has_two_dates(head, start_date):
        start_date = None
    kind = "BDF" if sample_bytes == 3 else "EDF"
    if head[195:197] in (b"+C", b"+D"):
        kind += head[195:197].decode()
    return EdfRecording(
        path=path,
        format=kind,
        channels=channels,
        annotation_channels=annotation_channels,
        start_date=start_date,
        start_time=start_time,
        segments=(Segment(0.0, 0, records),),
        record_s=record_s,
        record_bytes=record_bytes,
        header_bytes=header_bytes,
        sample_bytes=sample_bytes,
        warnings=tuple(warnings),
    )


def _begins_like_edf(head: bytes) -> bool:
    # A typed table may begin with "0" and blanks too, but it soon has a line end.
    if head.startswith(b"\xffBIOSEMI") or (
        re.match(rb"0[ \x00]{7}", head) and b"\n" not in head[:12] + head[168:]
    ):
        return True
    # Whatever the version field holds, no other file states a header size that fits its count of channels.
    return len(head) == _BLOCK_BYTES and _number(head[184:192]) == _BLOCK_BYTES * (1 + _number(head[252:256]))


def _is_bdf(head: bytes) -> bool:
    return head[1:8] == b"BIOSEMI" or (b"0" not in head[:8] and head[192:197].startswith((b"24BIT", b"BDF+")))


def _read_blocks(path: Path) -> tuple[bytes, bytes, int]:
    try:
        with path.open("rb") as file:
            head = file.read(_BLOCK_BYTES)
            count = _number(head[252:256])
            if len(head) == _BLOCK_BYTES and not (1 <= count <= MAX_CHANNELS and count.is_integer()):
                raise _damaged(path, f"the number of channels is {count:g}, not 1 to {MAX_CHANNELS}")
            channel_block = file.read(_BLOCK_BYTES * int(count)) if len(head) == _BLOCK_BYTES else b""
            size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error
    if not channel_block or len(channel_block) < _BLOCK_BYTES * count:
        raise InputError(f"{path} ends inside its header, after {size} bytes. Copy it again.")
    return head, channel_block, size


def _damaged(path: Path, fault: str) -> InputError:
    return InputError(f"{path} has a damaged header: {fault}. Export or copy it again.")


def _number(field: bytes) -> float:
    """NaN where the field holds no finite number."""
    try:
        value = float(decode_field(field).replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _parse_channels(
    path: Path, block: bytes, record_s: float, sample_bytes: int
) -> tuple[tuple[Channel, ...], tuple[Channel, ...], int]:
    count = len(block) // _BLOCK_BYTES
    rows: list[dict[str, bytes]] = [{} for _ in range(count)]
    cursor = 0
    for name, width in _CHANNEL_FIELDS.items():
        for row in rows:
            row[name] = block[cursor : cursor + width]
            cursor += width

    channels: list[Channel] = []
    annotation_channels: list[Channel] = []
    offset = 0
    for row in rows:
        label = decode_field(row["label"])
        samples = _number(row["samples"])
        if not (samples >= 0 and samples.is_integer()):
            raise _damaged(path, f'the number of samples of channel "{label}" is {samples:g}')
        is_annotation = label.casefold() in ("edf annotations", "bdf annotations")
        if not is_annotation and not record_s > 0:
            raise _damaged(path, f"a data record is said to last {record_s:g} s")
        rate_hz = 0.0 if is_annotation else samples / record_s
        if rate_hz > MAX_RATE_HZ:
            raise _damaged(path, f'channel "{label}" claims {rate_hz:g} Hz; the limit is {MAX_RATE_HZ:,} Hz')
        gain, baseline = _calibrate(row)
        channel = Channel(
            label=label,
            position=len(channels) + 1,
            # A micro sign from another code page may be a control character here, and must not vanish.
            unit=decode_field(re.sub(rb"^[\x01-\x1f\x7f-\xa0](?=[Vv])", b"?", row["unit"])),
            transducer=decode_field(row["transducer"]),
            rate_hz=float(f"{rate_hz:.12g}"),  # 7 samples in 0.07 s are exactly 100 Hz
            record_samples=int(samples),
            record_offset=offset,
            gain=gain,
            baseline=baseline,
            resolution=abs(gain),
        )
        if samples and is_annotation:
            annotation_channels.append(channel)
        elif samples:
            channels.append(channel)
        offset += int(samples) * sample_bytes
    if not offset:
        raise _damaged(path, "no channel has any samples")
    return tuple(channels), tuple(annotation_channels), offset


def _calibrate(row: dict[str, bytes]) -> tuple[float, float]:
    low = _number(row["physical_min"])
    high = _number(row["physical_max"])
    digital_low = _number(row["digital_min"])
    digital_high = _number(row["digital_max"])
    if not (1 <= abs(digital_high - digital_low) < 2**33 and abs(digital_low) < 2**33):
        return 0.0, 0.0
    if not abs(low) + abs(high) < 1e12:
        return 0.0, 0.0
    gain = (high - low) / (digital_high - digital_low)
    return gain, low - gain * digital_low


def _count_records(
    path: Path, claimed: float, data_bytes: int, record_bytes: int, warnings: list[str]
) -> int:
    records, spare_bytes = divmod(data_bytes, record_bytes)
    if not records:
        raise InputError(
            f"{path} has a header but no data records: one needs {record_bytes:,} bytes, "
            f"and {data_bytes:,} follow the header. Export or copy it again."
        )
    if claimed >= 0 and claimed != records:
        warnings.append(
            f"{path.name} should hold {claimed:.0f} data records, but holds {records} whole ones; "
            "those were read."
        )
    elif spare_bytes and claimed != records:  # after all the promised records, they are padding
        warnings.append(
            f"{path.name} ends in a cut data record ({spare_bytes} of {record_bytes} bytes); "
            f"the {records} whole ones were read."
        )
    return records


def _has_two_dates(head: bytes, start_date: date | None) -> bool:
    """EDF+ writes the date twice. Some scorings that start after midnight keep the evening's in one place."""
    day = re.match(rb"Startdate (\d\d)-[A-Za-z]{3}-\d{4}", head[88:168])
    return start_date is not None and day is not None and int(day[1]) != start_date.day


def _parse_start(path: Path, head: bytes, warnings: list[str]) -> tuple[date | None, time | None]:
    start_date = start_time = None
    with suppress(ValueError):
        day, month, year = map(int, re.findall(rb"\d+", head[168:176]))
        start_date = date(year + (1900 if year >= 85 else 2000), month, day)
    with suppress(ValueError):
        hour, minute, second = map(int, re.findall(rb"\d+", head[176:184]))
        start_time = time(hour, minute, second)
    if start_date is None:
        warnings.append(f"{path.name} has an impossible start date, which was ignored.")
    if start_time is None:
        warnings.append(f"{path.name} has an impossible start time, so it has no clock to align by.")
    if start_date == UNKNOWN_DATE or head[88:100] == b"Startdate X ":
        start_date = None
    return start_date, start_time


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
