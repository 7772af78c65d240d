"""A training step of ours, as a run takes it, against the same network in PyTorch."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import pytorch_networks
from benchmarks.networks import BATCHES, our_worker
from benchmarks.peers import cpu_seconds, peer_python, worker
from benchmarks.timing import time_in_turns
from experiments.harness.reporting import terminal
from experiments.harness.running.processor import choose_onednn

# PyTorch hands each large tensor back to the system, and pays for new pages at every step. These stop that.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**34)}


@contextlib.contextmanager
def contenders(
    name: str, *, compiled: bool = False
) -> Iterator[tuple[Callable[[], None], Callable[[], None]]]:
    """The peer in the fastest of its settings, and ours. `compiled` also tries `torch.compile`."""
    layouts = ["channels_first"]
    if name != "usleep":  # braindecode's Conv1d has one layout
        layouts.append("channels_last")
    modes = ["eager", "compiled"] if compiled else ["eager"]
    settings = [(layout, mode) for layout in layouts for mode in modes]
    python: list[str | Path] = [peer_python(pytorch_networks.REQUIREMENTS), "-I"]
    with contextlib.ExitStack() as workers:
        steps = []
        for setting in settings:
            arguments = [name, str(BATCHES[name]), *setting]
            peer = worker(python, pytorch_networks.prepare_step, arguments, environment=_KEEP_MEMORY)
            steps.append(workers.enter_context(peer))
        seconds = time_in_turns(steps, rounds=2, clock=cpu_seconds)
        for setting, step_s in zip(settings, seconds, strict=True):
            terminal.note(f"PyTorch, {' and '.join(setting)}: {step_s:.2f} s")
        fastest = steps[seconds.index(min(seconds))]

        onednn = bool(choose_onednn(gains=True, preset="paper"))
        yield fastest, workers.enter_context(our_worker(name, onednn=onednn, way="fast"))
