"""Whether a dataset's nights can be trusted: copies of one recording, and signals that look wrong.

A landmark is a peak in the EEG's power. Its code says, second by second, whether the power after it rises
or falls. That depends on no gain, unit, polarity, offset or rate, and the peaks move with the signal when it
is cut. Sleep stages change too slowly to shape the codes, so two nights of one sleeper share none.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from preprocessing._support.storage import file_checksum
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.dataset import Dataset, NightFeatures, NightSource, list_some
from preprocessing.datasets.provenance import KEPT_MARKS, Scorings, mark_scoring, name_public_subject
from preprocessing.datasets.summaries import SummaryNight
from preprocessing.errors import InputError
from preprocessing.features.band_summary import COLUMNS
from preprocessing.features.extractor import Extractor
from preprocessing.nights.night import Night
from preprocessing.nights.quality import judge_night
from preprocessing.recordings.montage import role_of
from preprocessing.stages import EPOCH_S

NO_LANDMARK = -1
# Chance gives two nights one common code now and then, but not this many at one shift in time.
MIN_SHARED_LANDMARKS = 7

_RATE_HZ = 25  # the lowest that an EEG may have
_SLOT_S = 5  # a landmark is the highest peak this far around it, so a slot holds at most one
_SLOTS = EPOCH_S // _SLOT_S
_BITS = 36
_DESCRIBED_COPIES = 10
_TABLE_EPOCHS = 8  # with four measures of each
_POWERS = [COLUMNS.index(f"relative_{band}") for band in ("delta", "theta", "alpha", "beta")]
_ENERGIES = [COLUMNS.index(f"energy_{band}") for band in ("d4", "d3")]

Track = Callable[[Sequence[NightSource]], Iterable[NightSource]]  # shows progress


def code_signal(epochs: np.ndarray, rate_hz: float) -> np.ndarray:
    """`[n, samples]` to `[n, 6]`: the code of the landmark in every 5 s, or NO_LANDMARK."""
    slow = soxr.resample(np.ascontiguousarray(epochs, np.float32).reshape(-1), rate_hz, _RATE_HZ)
    # Differences take out the offset and the slow waves, on which high-pass filters disagree.
    power = np.convolve(np.diff(slow, 2).astype(float) ** 2, np.hanning(2 * _RATE_HZ + 1), "same")
    reach = _SLOT_S * _RATE_HZ
    after = _RATE_HZ * np.arange(2, _BITS + 3)  # the samples after a peak that make its code
    peaks = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
    peaks = peaks[(peaks >= reach) & (peaks < len(power) - after[-1])]
    peaks = peaks[power[peaks] >= sliding_window_view(power, 2 * reach + 1)[peaks - reach].max(axis=1)]
    codes = np.full(len(epochs) * _SLOTS, NO_LANDMARK)
    codes[peaks // reach] = _pack(np.diff(power[peaks[:, None] + after]) > 0)
    return codes.reshape(-1, _SLOTS)


def code_summaries(summaries: np.ndarray) -> np.ndarray:
    """The same for a table `[n, 18]`. Each epoch is a landmark, coded by the epochs after it."""
    codes = np.full((len(summaries), _SLOTS), NO_LANDMARK)
    if len(summaries) > _TABLE_EPOCHS:
        ratios = np.diff(np.log(summaries[:, _POWERS] + 1e-12), axis=1)
        measures = np.column_stack([ratios, summaries[:, _ENERGIES].sum(axis=1)])
        rises = sliding_window_view(np.diff(measures, axis=0) > 0, _TABLE_EPOCHS, axis=0)
        codes[: len(rises), 0] = _pack(rises.reshape(len(rises), -1))
    return codes


def find_shared(nights: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[tuple[int, int]]:
    """Pairs of places in `nights` that hold the same signal. A night is its epoch numbers and its codes.

    The codes are sorted once, and no two nights are compared. Each copy is paired with the next.
    """
    if len(nights) < 2:
        return []
    listed = [_list_landmarks(*night) for night in nights]
    night = np.repeat(np.arange(len(listed)), [len(codes) for codes, _ in listed])
    codes = np.concatenate([codes for codes, _ in listed])
    slots = np.concatenate([slots for _, slots in listed])
    order = np.argsort(codes, kind="stable")
    same = np.flatnonzero(np.diff(codes[order]) == 0)
    one = order[same]
    other = order[same + 1]
    # A shift that is no whole number of slots falls on two neighbouring values, so each votes for both.
    shift = slots[other] - slots[one]
    votes = np.hstack([[night[one], night[other], shift + step] for step in (0, 1)])
    found, counts = np.unique(votes, axis=1, return_counts=True)
    return sorted({(first, second) for first, second, _ in found.T[counts >= MIN_SHARED_LANDMARKS].tolist()})


def _list_landmarks(index: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A code that a night repeats comes from a machine, such as a calibration signal, and is left out."""
    slots = index[:, None] * _SLOTS + np.arange(_SLOTS)
    values, first, counts = np.unique(codes, return_index=True, return_counts=True)
    kept = (counts == 1) & (values != NO_LANDMARK)
    return values[kept], slots.reshape(-1)[first[kept]]


def _pack(bits: np.ndarray) -> np.ndarray:
    return bits @ (1 << np.arange(bits.shape[1], dtype=np.int64))


@dataclass(frozen=True, kw_only=True)
class _Examination(Extractor):
    """Both checks, so that a night is read once for them and the feature cache keeps the result."""

    name = "examination"
    signals: tuple[str, ...] = ("eeg",)  # type: ignore[misc]

    def extract(self, night: Night) -> np.ndarray:
        return code_signal(night.epochs[:, 0], night.rate_hz)

    def from_summaries(self, summaries: np.ndarray) -> np.ndarray:
        return code_summaries(summaries)

    def remarks(self, night: Night) -> tuple[str, ...]:
        if night.roles[0] != "eeg":
            return ()
        return tuple(judge_night(night).warnings)


def check_nights(dataset: Dataset, track: Track = iter) -> list[str]:
    """The warnings that take reading whole nights, and not just their outlines: copies, and faulty EEG."""
    _, warnings = join_copies(dataset, track)
    for source, night in _examine(dataset, iter):
        if not night.warnings:
            continue
        known = (*night.remarks, *source.outline().warnings)
        warnings += [f"{night.name}: {warning}" for warning in night.warnings if warning not in known]
        if night.remarks:
            warnings += describe_doubts({night.name: list(night.remarks)})
    return warnings


def find_doubtful_nights(dataset: Dataset) -> dict[str, list[str]]:
    """What looks wrong with each night's EEG, for the nights where something does."""
    return {night.name: list(night.remarks) for _, night in _examine(dataset, iter) if night.remarks}


def describe_doubts(doubtful: dict[str, list[str]]) -> list[str]:
    return [f"{night}: {' '.join(sentences)}" for night, sentences in doubtful.items()]


def join_copies(dataset: Dataset, track: Track = iter) -> tuple[Dataset, list[str]]:
    """Make one subject of all who share a recording, with a warning for each set of copies."""
    names = []
    codes = []
    for source, night in _examine(dataset, track):
        names.append(source.name)
        codes.append((night.index, np.array(night.features)))
    pairs = [(names[one], names[other]) for one, other in find_shared(codes)]
    copies = _connect([*pairs, *_find_shared_files(dataset), *_find_summarised(dataset)])

    subject_of = {night.name: night.subject for night in dataset.nights}
    copied = [[subject_of[name] for name in group] for group in copies]
    namesakes = _find_public_subjects(dataset)
    joined = {subject: group[0] for group in _connect([*copied, *namesakes]) for subject in group}
    warnings = [_describe_copies(group, subject_of, joined) for group in copies[:_DESCRIBED_COPIES]]
    if len(copies) > _DESCRIBED_COPIES:
        more = [group[0] for group in copies[_DESCRIBED_COPIES:]]
        warnings.append(f"The same holds for {len(more)} more recording(s): {list_some(more)}.")
    with_copies = {subject for group in copied for subject in group}
    people = [" and ".join(group) for group in namesakes if not with_copies.issuperset(group)]
    if people:
        warnings.append(
            f"{len(people)} subject(s) of a public dataset are in several cohorts: {list_some(people)}. "
            "Each counts as one subject."
        )
    nights = tuple(
        replace(night, subject=joined.get(night.subject, night.subject)) for night in dataset.nights
    )
    return replace(dataset, nights=nights), warnings


def _examine(dataset: Dataset, track: Track) -> Iterable[tuple[NightSource, NightFeatures]]:
    """A night that cannot be read is passed over here. It is named when its features are computed."""
    if dataset.name == "simulated":  # drawn by us, each from its own seed
        return
    examination = _Examination(signals=_choose_examined(dataset.signals))
    for source in track(dataset.nights):
        with suppress(InputError):
            yield source, load_features(source, examination)


def _choose_examined(signals: tuple[str, ...]) -> tuple[str]:
    """The first EEG that is read, or else the first signal."""
    eegs = [signal for signal in signals if role_of(signal) == "eeg"]
    return ((eegs or signals)[0],)


def _find_shared_files(dataset: Dataset) -> list[list[str]]:
    """One file under two subjects. Their hypnograms may score parts of it that have no signal in common."""
    by_file = defaultdict(list)
    for night in dataset.nights:
        if night.signal_files():
            by_file[tuple(map(file_checksum, night.signal_files()))].append(night)
    return [
        [night.name for night in nights]
        for nights in by_file.values()
        if len({night.subject for night in nights}) > 1
    ]


def _find_summarised(dataset: Dataset) -> list[tuple[str, str]]:
    """A recording and its table of band summaries have no landmark in common, but they have one scoring."""
    tables = [night for night in dataset.nights if isinstance(night, SummaryNight)]
    others = [night for night in dataset.nights if not isinstance(night, SummaryNight)]
    if not tables or not others:
        return []
    marks = {night.name: mark_scoring(night.read_grid().stages)[:KEPT_MARKS] for night in tables}
    scorings = Scorings(marks.items())
    pairs = []
    for night in others:
        table = scorings.find(mark_scoring(night.read_grid().stages))
        if table:
            pairs.append((night.name, table))
    return pairs


def _find_public_subjects(dataset: Dataset) -> list[list[str]]:
    """The names of each subject of a public dataset who has nights in several cohorts."""
    nights_of = defaultdict(list)
    for night in dataset.nights:
        public = name_public_subject(night.own_name)
        if public:
            nights_of[public].append(night)
    return [
        sorted({night.subject for night in nights})
        for nights in nights_of.values()
        if len({night.cohort for night in nights}) > 1 and len({night.subject for night in nights}) > 1
    ]


def _connect(links: Iterable[Iterable[str]]) -> list[list[str]]:
    """The sets of names that the links join, directly or through others."""
    group_of: dict[str, frozenset[str]] = {}
    for link in links:
        group = frozenset().union(*(group_of.get(name, {name}) for name in link))
        group_of |= dict.fromkeys(group, group)
    return sorted(map(sorted, set(group_of.values())))


def _describe_copies(nights: list[str], subject_of: dict[str, str], joined: dict[str, str]) -> str:
    found = f"{', '.join(nights[:-1])} and {nights[-1]} hold the same recording, wholly or in part."
    if len({subject_of[name] for name in nights}) > 1:
        found += (
            f' They count as one subject, "{joined[subject_of[nights[0]]]}", '
            "so that no copy trains a model that is tested on another."
        )
    return f"{found} Keep only one of them, or its epochs are counted more than once."
