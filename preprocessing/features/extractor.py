"""The contract between a night and a model."""

import dataclasses
import importlib
import inspect
import math
import numbers
import pkgutil
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from preprocessing import features
from preprocessing.errors import InputError
from preprocessing.nights.night import Night
from preprocessing.recordings.montage import list_signals
from preprocessing.stages import EPOCH_S


@dataclasses.dataclass(frozen=True, kw_only=True)
class Extractor(ABC):
    """Turns a night into features, without its labels. Derive from it to use features of your own.

    Make the subclass a frozen dataclass. Its fields are its settings, and are saved with a model, so they
    must be numbers, text or tuples of those. `name` is the class's own name unless you set it. It reads the
    EEG, unless the class sets `signals` to other roles or channels, such as `("eeg", "eog")`.

    Args:
        rate_hz: The sampling rate at which `extract` gets the night.

    Example:
        >>> import dataclasses
        >>> @dataclasses.dataclass(frozen=True, kw_only=True)
        ... class Amplitude(Extractor):
        ...     def extract(self, night):
        ...         return night.epochs.std(axis=-1)
        >>> Amplitude().config()
        {'name': 'Amplitude', 'rate_hz': 100.0}
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1  # raise it when the values change, so that caches are not reused
    signals: ClassVar[tuple[str, ...]] = ("eeg",)
    optional_signals: ClassVar[tuple[str, ...]] = ()
    has_signal_axis: ClassVar[bool] = False  # the features' last axis runs over `signals`
    only_rate_hz: ClassVar[float | None] = None  # for features that are defined at one rate
    rate_hz: float = 100.0

    def __init_subclass__(cls) -> None:
        if not hasattr(cls, "name"):
            cls.name = cls.__name__

    def __post_init__(self) -> None:
        if self.only_rate_hz not in (None, self.rate_hz):
            raise InputError(
                f"{type(self).__name__} is defined at {self.only_rate_hz:g} Hz, not {self.rate_hz!r}. "
                "Leave rate_hz out: a recording of any rate is resampled."
            )
        if not _gives_whole_epochs(self.rate_hz):
            raise InputError(
                f"rate_hz must be a number that gives a whole number of samples in {EPOCH_S} s, "
                f"such as 100 or 128, not {self.rate_hz!r}."
            )

    @abstractmethod
    def extract(self, night: Night) -> np.ndarray:
        """Features `[n, ...]`, a row for each epoch of the night."""

    def from_summaries(self, summaries: np.ndarray) -> np.ndarray:
        """The same features from a night's table of band summaries `[n, 18]`, where that is enough."""
        raise InputError("This model reads the raw signal, which tables of band summaries do not hold.")

    def remarks(self, night: Night) -> tuple[str, ...]:
        """Warnings about features that this night cannot give."""
        return ()

    def config(self) -> dict[str, Any]:
        return {"name": self.name, **dataclasses.asdict(self)}


class NotChosen(tuple[str, ...]):
    """The default of `signals`. It differs from `("eeg",)` in that the features get no axis for it."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class PerSignalExtractor(Extractor):
    """Features that are the same for any signal. With `signals`, each is one entry of the last axis.

    `optional_signals` follow them on that axis, and are zeros for a night that lacks them.
    """

    signals: tuple[str, ...] = NotChosen(["eeg"])  # type: ignore[misc]
    optional_signals: tuple[str, ...] = ()  # type: ignore[misc]
    has_signal_axis: bool = dataclasses.field(default=False, init=False)  # type: ignore[misc]

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.signals, NotChosen) and not self.optional_signals:
            return
        object.__setattr__(self, "has_signal_axis", True)
        object.__setattr__(self, "signals", list_signals(self.signals))
        if self.optional_signals:
            object.__setattr__(self, "optional_signals", list_signals(self.optional_signals))
            list_signals(self.signals + self.optional_signals)

    @abstractmethod
    def extract_signal(self, night: Night, place: int) -> np.ndarray:
        """Features `[n, ...]` of the signal `night.epochs[:, place]`."""

    def extract(self, night: Night) -> np.ndarray:
        first = self.extract_signal(night, 0)
        if not self.has_signal_axis:
            return first
        missing = [signal for signal in self.signals if signal not in night.signals]
        if missing:
            raise InputError(
                f"{night.name} was read without {', '.join(missing)}. Read it with signals={self.signals}."
            )
        wanted = self.signals + self.optional_signals
        stacked = np.zeros((*first.shape, len(wanted)), first.dtype)
        for place, signal in enumerate(night.signals):
            if signal in wanted:
                stacked[..., wanted.index(signal)] = self.extract_signal(night, place) if place else first
        return stacked

    def config(self) -> dict[str, Any]:
        config = super().config()
        if not config.pop("has_signal_axis"):
            del config["signals"]
        if not self.optional_signals:
            del config["optional_signals"]
        return config


def _gives_whole_epochs(rate_hz: Any) -> bool:
    if not isinstance(rate_hz, numbers.Real) or not 0 < float(rate_hz) < math.inf:
        return False
    samples = EPOCH_S * float(rate_hz)
    return math.isclose(samples, round(samples))


def build_extractor(config: dict[str, Any], kind: type[Extractor] | None = None) -> Extractor:
    """The extractor that `config()` described. Without its class, `kind`, it is found by its name."""
    fields = {key: _with_tuples(value) for key, value in config.items()}
    name = fields.pop("name", None)
    kind = kind or _find_by_name(name)
    try:
        return kind(**fields)
    except TypeError as error:
        raise InputError(f'The settings of the features "{name}" are not understood: {error}.') from error


def _find_by_name(name: str) -> type[Extractor]:
    for module in pkgutil.iter_modules(features.__path__):
        importlib.import_module(f"{features.__name__}.{module.name}")
    kinds = [kind for kind in _list_subclasses(Extractor) if not inspect.isabstract(kind)]
    known = {kind.name: kind for kind in sorted(kinds, key=is_built_in)}  # ours come last, and win
    if name not in known:
        raise InputError(
            f'There are no features called "{name}". There are: {", ".join(sorted(known))}. '
            "If they are your own, import their code first."
        )
    return known[name]


def _list_subclasses(base: type) -> list[Any]:
    """Of two with one name and parent, as when a notebook's cell is run again, the later comes last."""
    children: list[type] = type.__subclasses__(base)
    kinds = []
    for kind in children:
        kinds += [kind, *_list_subclasses(kind)]
    return kinds


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("preprocessing.")


def _with_tuples(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_with_tuples, value))
    return value
