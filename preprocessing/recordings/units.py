"""From a header's unit to microvolts, and whether the result is believable."""

import re
from collections.abc import Mapping, Sequence

from preprocessing._support.text_table import fold
from preprocessing.errors import InputError
from preprocessing.recordings.recording import Channel, Derivation

_MICROVOLTS = {"nV": 1e-3, "uV": 1.0, "mV": 1e3, "V": 1e6}
# Besides u and mu: the micro sign in code page 437, in Shift JIS, and twice encoded as UTF-8.
_SPELLINGS = {"nV": "n|nano", "uV": "u|μ|mc|mi[ck]ro|æ|e|aμ", "mV": "m|milli", "V": ""}
_FACTOR = r"\d{1,6}(?:\.\d{1,9})?"
_USUAL_UV = {"eeg": (0.5, 1000.0), "eog": (0.5, 2000.0), "eog2": (0.5, 2000.0), "emg": (0.05, 500.0)}


def parse_unit(unit: str) -> float | None:
    """Microvolts in one `unit`, such as "mV" or "0.5 uV"; None if it is no voltage.

    Any other character before the V may be a lost micro sign, so ".V" and "?V" are not volts.
    """
    if unit == "5V":  # µV without its highest bit
        return None
    text = re.sub(r"[\s\[\]()]", "", fold(unit))
    for name, prefix in _SPELLINGS.items():
        found = re.fullmatch(rf"({_FACTOR})?(?:{prefix})v(?:o|ol|olt|olts)?\.?", text)
        if found:
            return float(found[1] or 1) * _MICROVOLTS[name] or None
    return None


def scale_units(units: Mapping[Channel, str]) -> dict[Channel, float]:
    """Microvolts in each channel's unit. One that is not understood is taken as uV."""
    return {channel: parse_unit(unit) or 1.0 for channel, unit in units.items()}


def choose_units(derivations: Sequence[Derivation], override: str | None) -> dict[Channel, str]:
    """Each channel's unit. `override` replaces the first signal's, wherever the header repeats it."""
    units = {channel: channel.unit for derivation in derivations for _, channel in derivation.terms}
    if override is None:
        return units
    if parse_unit(override) is None:
        raise InputError(f'--unit "{override}" is no unit of voltage. Choose from: {", ".join(_MICROVOLTS)}.')
    wrong = {channel.unit for _, channel in derivations[0].terms}
    return {channel: override if unit in wrong else unit for channel, unit in units.items()}


def judge_amplitude(signal: str, role: str, unit: str, amplitude_uv: float) -> str | None:
    """A warning if `signal`, read in `unit`, has no known unit or an unlikely standard deviation."""
    if role not in _USUAL_UV:
        return None
    low, high = _USUAL_UV[role]
    amplitude = f"{amplitude_uv:.0f}" if amplitude_uv >= 10 else f"{amplitude_uv:.2g}"
    found = f"{signal} has a typical amplitude of {amplitude} uV"
    if parse_unit(unit) is None:
        fault = f'its unit, "{unit}", is not understood' if unit else "its unit is blank"
        return f"{found} if it is in uV, which was assumed because {fault}. Set it with --unit."
    if not low <= amplitude_uv <= high:
        return (
            f"{found} when read in {unit}, and {low:g} to {high:g} uV is usual. "
            "If that unit is wrong, set it with --unit."
        )
    return None
