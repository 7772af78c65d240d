"""`python -m benchmarks.speed [--json] [NAME…]`: ours against a baseline, in turns, in one run."""

import json
import pkgutil
import time

import click

from benchmarks import beside_pytorch
from benchmarks.peak import measure_peak_flops
from benchmarks.peers import cpu_seconds
from benchmarks.timing import time_in_turns
from benchmarks.whole_run import time_whole_run
from experiments.harness.reporting import terminal
from experiments.harness.reporting.page import Table
from experiments.harness.running.flags import HELP, run_command

# Each is a context manager that gives the baseline and ours.
CONTENDERS = {
    "one_max_cnn_step": "benchmarks.training_steps:one_max_cnn_step",
    "arnn_step": "benchmarks.training_steps:arnn_step",
    "filter_bank_step": "benchmarks.training_steps:filter_bank_step",
    "prepare_night": "benchmarks.nights:prepare_night",
    "wigner_ville": "benchmarks.wigner_ville:contenders",
    "nca": "benchmarks.nca:contenders",
    "stage_night": "benchmarks.nights:stage_night",
    "stage_warm": "benchmarks.nights:stage_warm",
}
BESIDE_PYTORCH = ("tinysleepnet_step", "deepsleepnet_step", "usleep_step")
NAMES = [*BESIDE_PYTORCH, *CONTENDERS, "whole_run"]


def measure(name: str, rounds: int, *, compiled: bool = False) -> dict[str, float]:
    """A training step has one thread on both sides, so it is timed by the processor's clock."""
    if name == "whole_run":  # minutes long, so it is timed once
        ours_s, baseline_s = time_whole_run()
        return _compare(baseline_s, ours_s)
    if name in BESIDE_PYTORCH:
        with beside_pytorch.contenders(name.removesuffix("_step"), compiled=compiled) as calls:
            return _compare(*time_in_turns(calls, rounds, clock=cpu_seconds))
    with pkgutil.resolve_name(CONTENDERS[name])() as calls:
        if not name.endswith("_step"):
            return _compare(*time_in_turns(calls, rounds))
        baseline_s, ours_s = time_in_turns(calls, rounds, clock=time.process_time)

    from benchmarks.training_steps import FLOPS, STEPS  # this starts TensorFlow

    result = _compare(baseline_s / STEPS[name], ours_s / STEPS[name])
    if name in FLOPS:
        peak = measure_peak_flops()
        result["peak_gflops"] = peak / 1e9
        result["share_of_peak"] = FLOPS[name] / result["ours_s"] / peak
    return result


def _compare(baseline_s: float, ours_s: float) -> dict[str, float]:
    return {"baseline_s": baseline_s, "ours_s": ours_s, "ratio": baseline_s / ours_s}


def _write_row(name: str, result: dict[str, float]) -> list[str]:
    share = ""
    if "share_of_peak" in result:
        share = f"{result['share_of_peak']:.0%} of {result['peak_gflops']:.0f}"
    return [name, f"{result['baseline_s']:.4f}", f"{result['ours_s']:.4f}", f"{result['ratio']:.1f}", share]


@click.command(context_settings=HELP)
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--rounds", default=5, type=click.IntRange(1), help="Timed calls of each side.")
@click.option("--compile", "compiled", is_flag=True, help="Let PyTorch try torch.compile, which needs C++.")
def command(names: tuple[str, ...], as_json: bool, rounds: int, compiled: bool) -> None:
    """Time each fast path beside what a competent user would write. Peers are installed on first use."""
    results = {}
    for name in names or NAMES:
        terminal.note(f"Measuring {name}")
        results[name] = measure(name, rounds, compiled=compiled)
    if as_json:
        click.echo(json.dumps(results, indent=2))
        return
    rows = [_write_row(name, result) for name, result in results.items()]
    terminal.print_table(Table(["name", "baseline_s", "ours_s", "ratio", "share of peak GFLOP/s"], rows))


if __name__ == "__main__":
    run_command(command)
