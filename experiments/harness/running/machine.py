"""The cores, memory and GPUs that this process may really use."""

import contextlib
import importlib.util
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


@dataclass(frozen=True, kw_only=True)
class Machine:
    cores: int
    memory_bytes: int
    gpus: tuple[str, ...] = ()  # those that TensorFlow can use
    idle_cards: tuple[str, ...] = ()  # NVIDIA cards that it cannot

    def describe(self) -> str:
        cores = f"{self.cores} core{'s' * (self.cores > 1)}"
        if not self.gpus:
            return f"Device: CPU, {cores}."
        names = ", ".join(dict.fromkeys(self.gpus))
        return f"Device: {len(self.gpus)} GPU{'s' * (len(self.gpus) > 1)} ({names}), with {cores}."

    def gpu_advice(self) -> str | None:
        if not self.idle_cards:
            return None
        remedy = (
            "On Windows, TensorFlow uses a GPU only inside WSL 2. There, "
            if sys.platform == "win32"
            else "In hypnolab's folder, "
        )
        return (
            f"This machine has an NVIDIA card ({self.idle_cards[0]}), but TensorFlow cannot use it, so the "
            f'run takes the CPU. {remedy}install CUDA with: pip install ".[gpu]". If that is done, update '
            "the NVIDIA driver. TF_CPP_MIN_LOG_LEVEL=0 shows TensorFlow's own reason."
        )


def survey_machine() -> Machine:
    cards = find_nvidia_cards()
    # TensorFlow takes seconds to start, so it is asked only where it may find something.
    ask = cards or "tensorflow" in sys.modules or importlib.util.find_spec("tensorflow-plugins")
    gpus = _ask_tensorflow() if ask else ()
    return Machine(
        cores=count_cores(), memory_bytes=measure_memory(), gpus=gpus, idle_cards=() if gpus else cards
    )


def count_cores() -> int:
    """joblib knows of affinity and of a container's quota. SLURM may grant fewer without enforcing it."""
    import joblib

    granted = _number("SLURM_CPUS_PER_TASK") or _number("SLURM_CPUS_ON_NODE")
    return min(joblib.cpu_count(), granted or sys.maxsize)


def measure_memory() -> int:
    import psutil

    granted_mb = _number("SLURM_MEM_PER_NODE") or _number("SLURM_MEM_PER_CPU") * count_cores()
    return min(psutil.virtual_memory().available, granted_mb * 2**20 or sys.maxsize, *_group_limits())


def find_nvidia_cards() -> tuple[str, ...]:
    """Empty if the user or the cluster has hidden them all."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles"):
        return ()
    if program := shutil.which("nvidia-smi"):
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            listing = subprocess.run([program, "-L"], capture_output=True, text=True, timeout=20, check=True)
            lines = (line for line in listing.stdout.splitlines() if line.strip() and line == line.lstrip())
            return tuple(line.split(": ", 1)[-1].partition(" (UUID")[0] for line in lines)
    return tuple(f"at {card.name}" for card in Path("/proc/driver/nvidia/gpus").glob("*"))


def share_of_gpus(place: int, count: int) -> dict[str, str]:
    """The environment that gives the job in this place one of `count` GPUs, in turn."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    numbers = visible.split(",") if visible else [str(number) for number in range(count)]
    if count:
        return {"CUDA_VISIBLE_DEVICES": numbers[place % len(numbers)].strip()}
    return {}


def threads_of_this_process() -> int:
    """TensorFlow fixes its number of threads when it starts."""
    chosen = _number("TF_NUM_INTRAOP_THREADS")
    if "tensorflow" not in sys.modules:
        return chosen or count_cores()
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return sys.modules["tensorflow"].config.threading.get_intra_op_parallelism_threads() or chosen or allowed


def threads_asked_for() -> int:
    """Zero, unless the user has set TensorFlow's own variable."""
    return _number("TF_NUM_INTRAOP_THREADS")


def start_tensorflow(threads: int) -> None:
    """With this many threads, unless it is running already."""
    import keras_models  # noqa: F401  (first, so that TensorFlow starts quietly)

    # isort: split
    import tensorflow as tf

    with contextlib.suppress(RuntimeError):
        tf.config.threading.set_intra_op_parallelism_threads(threads)
        tf.config.threading.set_inter_op_parallelism_threads(threads)


def _ask_tensorflow() -> tuple[str, ...]:
    import keras_models  # noqa: F401

    # isort: split
    import tensorflow as tf

    def name(gpu: tf.config.PhysicalDevice) -> str:
        with contextlib.suppress(ValueError, RuntimeError, tf.errors.OpError):
            return tf.config.experimental.get_device_details(gpu).get("device_name", "GPU")
        return "GPU"

    return tuple(map(name, tf.config.get_visible_devices("GPU")))


def _group_limits() -> list[int]:
    """The memory limits of this process's control groups, version 1 or 2, and of those above them."""
    limits = []
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else ():
        _, controllers, path = line.split(":", 2)
        if controllers in ("", "memory"):
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                    limits.append(int((_CONTROL_GROUPS / controllers / folder / name).read_text()))
    return limits


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    if text.isdecimal():
        return int(text)
    return 0
