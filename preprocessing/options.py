"""What the user may say about files that do not say it themselves."""

from dataclasses import dataclass

# What a hypnogram's column of numbers can hold, as --times names it.
TIMES = {
    "starts": "the second at which each stage starts",
    "ends": "the second at which each stage ends",
    "lengths": "the seconds that each stage lasts",
    "epoch-numbers": "the number of the epoch at which each stage starts",
    "epoch-counts": "the number of epochs that each stage lasts",
    "none": "no times, so that each row is one epoch",
}

TRIMS = (
    "in-bed",
    "in-bed-30",
    "phan-setting-2",
    "sleep-30",
    "deepsleepnet",
    "tinysleepnet",
    "seqsleepnet",
    "none",
)
# These keep 30 minutes before lights off and after lights on. They differ only on Sleep-EDF.
AROUND_BED_TRIMS = ("in-bed-30", "phan-setting-2", "seqsleepnet")
LIGHTS_TRIMS = ("in-bed", *AROUND_BED_TRIMS)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a recording and its hypnogram. None leaves the choice to the reader.

    Args:
        channel: The EEG channel, such as `C4-M1`.
        eog: One or two EOG channels.
        emg: The chin EMG channel.
        unit: The signal's true unit, if the file's is wrong.
        preferred_channels: The channels that a model learned from. They are tried where none is named.
        column: The hypnogram's column, sheet or variable that holds the stages.
        codes: What the hypnogram's labels mean: `aasm`, `rk`, `ucddb`, `dreams` or a list such as `1=W,2=N1`.
        epoch_length_s: The seconds that each of the hypnogram's labels stands for.
        times: What the hypnogram's column of numbers holds: `starts`, `ends`, `lengths`, `epoch-numbers`,
            `epoch-counts` or `none`.
        scorer: Whose stages to read, where there are several scorers.

    Example:
        >>> ReadOptions(codes="rk", epoch_length_s=20).codes
        'rk'
    """

    channel: str | None = None
    eog: tuple[str, ...] = ()
    emg: str | None = None
    unit: str | None = None
    preferred_channels: tuple[str, ...] = ()
    column: str | None = None
    codes: str | None = None
    epoch_length_s: float | None = None  # --epoch-length
    times: str | None = None
    scorer: str | None = None

    def __post_init__(self) -> None:
        for name in ("eog", "preferred_channels"):
            value = getattr(self, name)
            object.__setattr__(self, name, (value,) if isinstance(value, str) else tuple(value))
