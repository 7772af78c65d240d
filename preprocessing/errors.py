"""The one error that means "your input", as opposed to "our bug"."""

import re

# The options of the commands, and the keywords that do the same in Python.
_KEYWORDS = {
    "--as-given": "as_given",
    "--channel": "channel",
    "--codes": "codes",
    "--column": "column",
    "--data": "data",
    "--emg": "emg",
    "--eog": "eog",
    "--epoch-length": "epoch_length_s",
    "--hypnogram": "hypnogram",
    "--lights-off": "lights_off",
    "--lights-on": "lights_on",
    "--prediction-codes": "prediction_codes",
    "--prediction-column": "prediction_column",
    "--prediction-epoch-length": "prediction_epoch_length_s",
    "--prediction-first-epoch": "prediction_first_epoch",
    "--prediction-scorer": "prediction_scorer",
    "--prediction-times": "prediction_times",
    "--scorer": "scorer",
    "--times": "times",
    "--trim": "trim",
    "--unit": "unit",
}


class InputError(ValueError):
    """A file, option or setting that cannot be used. The message names it, the cause and the remedy.

    Where the remedy is an option of the commands, a note below the traceback gives its keyword in Python.

    Example:
        >>> import hypnolab
        >>> try:
        ...     hypnolab.Run("nowhere")
        ... except hypnolab.InputError as error:
        ...     print(error)
        nowhere is not a run folder: it has no run.json.
        >>> hypnolab.InputError("Give --epoch-length 20.").__notes__
        ['In Python, --epoch-length is epoch_length_s=.']
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        options = dict.fromkeys(re.findall(r"--[a-z-]+", str(self)))
        spellings = [f"{option} is {_KEYWORDS[option]}=" for option in options if option in _KEYWORDS]
        if spellings:
            self.add_note(f"In Python, {', '.join(spellings)}.")
