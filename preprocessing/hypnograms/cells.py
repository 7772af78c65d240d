"""Numbers, dates and clock times, as they are spelled in the cells of a table."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from preprocessing._support.text_table import fold
from preprocessing.hypnograms.scoring import DAY_S, Unreadable

_NUMBER = re.compile(r"([-+]?(?:\d[\d.,]{0,24}|[.,]\d{1,20})(?:e[-+]?\d{1,2})?)(?:s|sec)?", re.ASCII)
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT,_-]))(?P<hour>\d{1,3})(?:[:.h](?P<minute>\d\d?)[:.m](?P<second>\d\d?)s?|[:h](?P<short>\d\d))"
    r"(?:[.,:](?P<fraction>\d{1,9}))?\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
    r"\s*(?:(?P<utc>z|utc|gmt)|uhr|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d))?$",
    re.ASCII | re.IGNORECASE,
)
_MONTHS = (
    "jan", "feb|fev", "mar|mrz", "apr|avr", "may|mai", "jun|juin",
    "jul|juil", "aug|aou", "sep", "oct|okt", "nov", "dec|dez",
)  # fmt: skip
_DATE_WORDS = "|".join(_MONTHS) + "|mo|tue|wed|thu|fr|sa|sun|di|mi|do|so|lun|mer|jeu|ven|(?:st|nd|rd|th|er)$"


class Stamp(NamedTuple):
    seconds: float  # since midnight
    day: str = ""  # the date as written
    zone_s: int = 0
    has_seconds: bool = True
    is_utc: bool = False


def is_number(cell: str) -> bool:
    return parse_number(cell) is not None


@lru_cache(maxsize=4096)
def parse_number(cell: str, *, grouped: bool = False) -> float | None:
    """A number with a decimal point or comma. With `grouped`, a lone mark separates thousands instead."""
    match = _NUMBER.fullmatch(re.sub(r"(?<=\d)[\s'’](?=\d{3}\b|s)", "", cell[:40].lower().replace("−", "-")))
    if not match:
        return None
    text = match[1]
    thousands = re.fullmatch(r"([-+]?[1-9]\d{0,2}([.,])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d*)?", text)
    if thousands:
        whole, mark, fraction = thousands.groups("")
        if grouped or fraction or whole.count(mark) > 1:
            text = whole.replace(mark, "") + fraction
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def parse_numbers(cells: list[str]) -> list[float | None]:
    """A column of numbers. Its other cells tell whether `1,020` is about one or about a thousand."""
    plain = [parse_number(cell) for cell in cells]
    marked = [cell for cell in cells if re.search(r"\d[.,]\d", cell)]
    if not marked or not all(re.fullmatch(r"[1-9]\d{0,2}(?:[.,]\d{3})+", cell) for cell in marked):
        return plain
    grouped = [parse_number(cell, grouped=True) for cell in cells]
    whole = [value for value, cell in zip(plain, cells, strict=True) if value is not None and cell.isdigit()]
    # A program that writes 30 rather than 30.000 would not write 1.020 either.
    padded = any(cell.endswith("0") for cell in marked)
    rises_only_if_grouped = _rises(grouped) and not _rises(plain)
    if whole and max(whole) < 1000 and (padded or rises_only_if_grouped):
        return grouped
    return plain


def parse_stamp(cell: str) -> Stamp | None:
    """A clock time, with or without a date. Spreadsheets write midnight as the date alone."""
    if len(cell) > 60:
        return None
    elapsed = re.fullmatch(r"([0-9]{1,2}) days?,? ([0-9]{1,2})(:.*)", cell.lower())  # as pandas writes it
    if elapsed:
        cell = f"{24 * int(elapsed[1]) + int(elapsed[2])}{elapsed[3]}"
    match = _CLOCK.search(cell)
    day = cell[: match.start()].strip(" Tt,_-") if match else cell
    if not match or (not day and int(match["second"] or 0) > 59) or re.fullmatch(r"\d+\.\d+\.\d{4}", cell):
        return Stamp(0, cell) if parse_days(cell) else None
    hour = int(match["hour"])
    minute = int(match["minute"] or match["short"])
    second = int(match["second"] or 0)
    if minute > 59 or second > 59 or (day and not parse_days(day)):
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    seconds = hour * 3600 + minute * 60 + second + float(f"0.{match['fraction'] or 0}")
    zone_s = 0
    if match["zone"]:
        sign = match["zone"][0]
        zone_s = int(match["zone"]) * 3600 + int(sign + match["zone_minutes"]) * 60
    is_utc = bool(match["utc"] or (match["zone"] and not zone_s))
    return Stamp(seconds, day, zone_s, has_seconds=not match["short"], is_utc=is_utc)


@lru_cache(maxsize=256)
def parse_days(text: str) -> dict[str, date]:
    """Every date that the text can mean, by the order of its parts: `dmy`, `mdy` or `ymd`."""
    if not re.fullmatch(r"[\w\s,./-]{6,40}", text) or re.fullmatch(r"[-+]?\d+[.,]?\d*", text):
        return {}
    name = fold(text)
    numbers = re.findall("[0-9]+", name)
    months = [month for month, start in enumerate(_MONTHS, 1) if re.search(f"(?<![a-z])(?:{start})", name)]
    if not all(re.match(_DATE_WORDS, word) for word in re.findall("[a-z]+", name)):
        return {}
    if months and len(numbers) == 2:
        numbers.insert(1, str(months[-1]))
    if len(numbers) != 3 or max(map(len, numbers)) > 4:
        return {}
    if len(numbers[0]) == 4:
        orders = ["ymd"]
    elif months:
        orders = ["dmy"]
    elif len(numbers[2]) == 4:
        orders = ["dmy", "mdy"]
    else:
        orders = ["dmy", "mdy", "ymd"]
    days = {}
    for order in orders:
        parts = dict(zip(order, map(int, numbers), strict=True))
        year = parts["y"]
        if year <= 99:
            year += 1900 if year >= 85 else 2000
        with suppress(ValueError):
            days[order] = date(year, parts["m"], parts["d"])
    return days


def _rises(values: list[float | None]) -> bool:
    present = [value for value in values if value is not None]
    return present == sorted(present)


def unroll(stamps: list[Stamp]) -> np.ndarray:
    """Seconds since the midnight before the first stamp."""
    seconds = np.array([stamp.seconds - stamp.zone_s + stamps[0].zone_s for stamp in stamps])
    days = _read_days(stamps)
    if len(set(days.values())) > 1 and all(stamp.day for stamp in stamps):
        return seconds + [(days[stamp.day] - days[stamps[0].day]).days * DAY_S for stamp in stamps]
    if seconds.max() >= DAY_S:
        return seconds
    hours = seconds // 3600
    if hours.min() >= 1 and hours.max() == 12 and np.any((hours[:-1] == 12) & (hours[1:] == 1)):
        raise Unreadable(
            "has a 12-hour clock without AM and PM. Export it with them, or with a 24-hour clock."
        )
    steps = np.diff(seconds) % DAY_S
    if steps.sum() >= DAY_S:  # several days, or rows out of order: each time is the one nearest the last
        steps = (steps + DAY_S / 2) % DAY_S - DAY_S / 2
    return (seconds[0] + np.append(0, np.cumsum(steps))).round(6)


def find_start(stamps: list[Stamp], zero_s: float) -> tuple[time, date | None]:
    """The clock and, where it is certain, the date at `zero_s` of `unroll`'s count."""
    day = _read_days(stamps, certain=True).get(stamps[0].day)
    if day and not 1900 < day.year < 2200:
        day = None
    return move_clock(time(), day, zero_s)


def move_clock(clock: time, day: date | None, seconds: float) -> tuple[time, date | None]:
    moment = datetime.combine(day or date(2000, 1, 1), clock) + timedelta(seconds=round(seconds, 6))
    return moment.time(), moment.date() if day else None


def _read_days(stamps: list[Stamp], *, certain: bool = False) -> dict[str, date]:
    """Read all dates in the one order of day, month and year that keeps them closest together."""
    choices = {stamp.day: parse_days(stamp.day) for stamp in stamps if stamp.day}
    readings = [
        {text: days[order] for text, days in choices.items()}
        for order in ("dmy", "mdy", "ymd")
        if all(order in days for days in choices.values())
    ]
    if not readings:
        raise Unreadable("spells its dates in more than one order. Write them all as 2024-01-31.")
    if not choices:
        return {}
    spans = [max(days.values()) - min(days.values()) for days in readings]
    best = [days for days, span in zip(readings, spans, strict=True) if span == min(spans)]
    # Dates with dots are day first wherever they are used.
    doubtful = any(days != best[0] for days in best) and "." not in stamps[0].day
    if certain and doubtful:
        return {}
    return best[0]
