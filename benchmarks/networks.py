"""`python -m benchmarks.networks [NAME…]`: a training step of each large network, with oneDNN and with XLA.

The networks have their published sizes and random inputs. TensorFlow reads its choice of oneDNN once, so
each way runs in a process of its own, on one thread.
"""

import contextlib
import sys
from collections.abc import Callable

import click

from benchmarks.peers import cpu_seconds, worker
from benchmarks.timing import time_in_turns
from experiments.harness.reporting import terminal
from experiments.harness.reporting.page import Table
from experiments.harness.running.flags import HELP, run_command
from experiments.harness.running.processor import onednn_environment

# The examples in a batch. U-Sleep's 64 and SleepTransformer's 32 are cut, to save time and memory.
BATCHES = {
    "one_max_cnn": 200,
    "arnn": 200,
    "lekah": 20,
    "tinysleepnet": 15,
    "deepsleepnet": 10,
    "seqsleepnet": 32,
    "usleep": 4,
    "sleeptransformer": 4,
}
# By a column's heading: whether oneDNN is on, and how the step is computed.
WAYS = {
    "layers": (False, "layers"),
    "layers, oneDNN": (True, "layers"),
    "layers, XLA": (False, "xla"),
    "ours": (False, "fast"),
    "ours, oneDNN": (True, "fast"),
}


def prepare_step(name: str, batch: str, way: str) -> Callable[[], object]:
    """One training step. This runs in a process of its own, so it imports all that it uses."""
    from experiments.harness.running.machine import start_tensorflow

    start_tensorflow(threads=1)

    import numpy as np
    import tensorflow as tf
    from threadpoolctl import threadpool_limits

    from keras_models import networks
    from keras_models.fast.choice import speed_up
    from keras_models.trainer import Trainer, adam, sequence_cross_entropy

    threadpool_limits(1)
    rows = int(batch)
    builders: dict[str, Callable] = {
        "one_max_cnn": networks.build_one_max_cnn,
        "arnn": networks.build_attention_rnn,
        "lekah": lambda: networks.build_gru_embedding(networks.build_two_branch_cnn()),
        "tinysleepnet": lambda: networks.build_tinysleepnet(stateful_batch_size=rows),
        "deepsleepnet": lambda: networks.build_deepsleepnet(stateful_batch_size=rows),
        "seqsleepnet": networks.build_seqsleepnet,
        "usleep": networks.build_usleep,
        "sleeptransformer": networks.build_sleeptransformer,
    }
    options: dict[str, dict] = {
        "tinysleepnet": {"clip_norm": 5, "carry_state": True},
        "deepsleepnet": {
            "clip_norm": 10,
            "carry_state": True,
            "layer_optimizers": {"representation": adam(1e-6)},
        },
    }
    network = builders[name]()
    optimizer = adam(1e-4, amsgrad=name == "usleep")
    trainer = Trainer(network, optimizer, sequence_cross_entropy, **options.get(name, {}))

    def fill(shape: tuple, free_size: int) -> list[int]:
        return [1, rows, *(size or free_size for size in shape[1:])]

    epochs = {"deepsleepnet": 25, "usleep": 35}.get(name, 20)
    length = epochs * 3840 if name == "usleep" else epochs  # U-Sleep's input is counted in samples
    rng = np.random.default_rng(0)
    inputs: object = rng.standard_normal(fill(network.input_shape, length), np.float32)
    stages = rng.integers(5, size=fill(network.output_shape[:-1], epochs))
    if trainer.carry_state:
        inputs = (inputs, np.array([False]))
    if way == "fast":
        speed_up(trainer, steps=10**6, draw=lambda: (inputs, stages))
    if way == "xla":
        vars(trainer)["step"] = tf.function(trainer.step, jit_compile=True, autograph=False)
    return lambda: trainer.run(inputs, stages)


def our_worker(name: str, *, onednn: bool, way: str) -> contextlib.AbstractContextManager[Callable[[], None]]:
    arguments = [name, str(BATCHES[name]), way]
    return worker([sys.executable], prepare_step, arguments, environment=onednn_environment(onednn))


def time_ways(name: str, headings: tuple[str, ...], rounds: int) -> dict[str, float]:
    """The seconds of processor time for a step. A way that fails, as XLA may, is left out."""
    steps = {}
    with contextlib.ExitStack() as workers:
        for heading in headings:
            onednn, way = WAYS[heading]
            with contextlib.suppress(RuntimeError):
                step = workers.enter_context(our_worker(name, onednn=onednn, way=way))
                step()
                steps[heading] = step
        seconds = time_in_turns(list(steps.values()), rounds, clock=cpu_seconds, warm_up=False)
    return dict(zip(steps, seconds, strict=True))


@click.command(context_settings=HELP)
@click.argument("names", nargs=-1, type=click.Choice(list(BATCHES)))
@click.option("--way", "headings", multiple=True, type=click.Choice(list(WAYS)), help="Only these columns.")
@click.option("--rounds", default=3, type=click.IntRange(1), help="Timed steps of each way.")
def command(names: tuple[str, ...], headings: tuple[str, ...], rounds: int) -> None:
    """Time a training step through the plain layers and through our fast paths, with oneDNN and with XLA."""
    headings = headings or tuple(WAYS)
    rows = []
    for name in names or BATCHES:
        seconds = time_ways(name, headings, rounds)
        cells = [f"{seconds[heading]:.2f}" if heading in seconds else "failed" for heading in headings]
        terminal.note(f"{name}: {', '.join(cells)}")
        rows.append([name, *cells])
    terminal.print_table(Table(["network", *headings], rows))


if __name__ == "__main__":
    run_command(command)
