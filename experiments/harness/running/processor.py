"""Whether a run uses oneDNN, TensorFlow's second set of kernels for the processor.

TensorFlow turns it on only for the newest processors, but large convolutions gain from it on older ones too.
It is not on everywhere, because with AVX2 alone it is very slow at a batch of one. It changes the last
digits of every step, and TensorFlow reads the choice once, when it starts. None leaves it to TensorFlow.
"""

import os
import platform
import sys
from collections.abc import Mapping
from typing import Any

VARIABLE = "TF_ENABLE_ONEDNN_OPTS"
_ANSWERS = {"1": True, "true": True, "0": False, "false": False}


def choose_onednn(
    *, gains: bool, preset: str | None, earlier: Mapping[str, Any] | None = None
) -> bool | None:
    """The choice for a run. `gains` is true of networks that are faster with oneDNN.

    A run that goes on keeps the choice of its `earlier` device, so that it ends as an unbroken one would.
    A new run takes the user's own setting, if there is one.
    """
    if earlier is not None and earlier.get("onednn") is not None:
        return earlier["onednn"]
    if earlier is not None or onednn_of_this_process() is not None:
        return onednn_of_this_process()
    if gains and preset != "smoke" and _has_onednn():  # a smoke run is too short to gain
        return True
    return None


def onednn_of_this_process() -> bool | None:
    return _ANSWERS.get(os.environ.get(VARIABLE, "").lower())


def onednn_environment(onednn: bool | None) -> dict[str, str]:
    """What a new process needs in order to follow this choice."""
    if onednn is None:
        return {}
    return {VARIABLE: str(int(onednn))}


def follow_onednn(onednn: bool | None) -> None:
    """Follow this choice here, as a cluster's worker must. Once TensorFlow has started, it is too late."""
    if "tensorflow" not in sys.modules:
        os.environ.update(onednn_environment(onednn))


def _has_onednn() -> bool:
    return platform.machine().lower() in ("x86_64", "amd64") and sys.platform != "darwin"
