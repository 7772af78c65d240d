"""How quickly `hypnolab review` opens a long night and steps through it, and its memory in a large study.

python -m benchmarks.reviewing. It needs Chromium and Playwright.
"""

import contextlib
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import edfio
import numpy as np
import psutil
from playwright.sync_api import sync_playwright

import hypnolab
from preprocessing.datasets.simulated import simulate_night

RATE_HZ = 256
LABELS = ("F4-M1", "C4-M1", "O2-M1", "E1-M2", "E2-M2", "Chin EMG")
STEPS = 40

# Within the page, so that the time is the user's and not Playwright's.
_TIME_A_KEY = """([key, target]) => new Promise((resolve) => {
    const started = performance.now();
    new MutationObserver((_, observer) => {
        if (saved.textContent !== "Saved") return;
        observer.disconnect();
        resolve((performance.now() - started) / 1000);
    }).observe(document.getElementById(target), {attributes: true, childList: true});
    document.body.dispatchEvent(new KeyboardEvent("keydown", {key, bubbles: true}));
})"""


def write_night(path: Path, hours: int) -> Path:
    """One simulated hour, played faster and repeated in each of six channels."""
    hour = simulate_night(epochs=120).epochs[:, 0].ravel()
    samples = np.resize(hour, hours * 3600 * RATE_HZ)
    signals = [edfio.EdfSignal(samples, RATE_HZ, label=label, physical_dimension="uV") for label in LABELS]
    edfio.Edf(signals).write(path)
    return path


@contextlib.contextmanager
def serve(folder: Path) -> Iterator[tuple[psutil.Process, str]]:
    line = [sys.executable, "-m", "hypnolab", "review", str(folder), "--no-browser"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield psutil.Process(server.pid), next(iter(server.stdout or ())).strip()
        finally:
            server.kill()


def time_night(page: Any, folder: Path) -> dict[str, float]:
    started = time.perf_counter()
    with serve(folder) as (_, address):
        page.goto(address)
        page.wait_for_selector("#traces[data-epoch]")
        opening_s = time.perf_counter() - started
        steps_s = [page.evaluate(_TIME_A_KEY, ["ArrowRight", "traces"]) for _ in range(STEPS)]
        edits_s = [page.evaluate(_TIME_A_KEY, ["2", "saved"]) for _ in range(STEPS)]
    return {
        "from the command to the first epoch": opening_s,
        "a step": statistics.median(steps_s),
        "saving an edit": statistics.median(edits_s),
    }


def measure_memory_mb(page: Any, night: Path, study: Path, nights: int) -> float:
    """After each night of the study has been opened."""
    for number in range(nights):
        shutil.copytree(night, study / f"night-{number}")
    with serve(study) as (server, address):
        for number in range(nights):
            for path in ("", "/signals/0?signal=0"):
                if not page.request.get(f"{address}nights/{number}{path}").ok:
                    raise RuntimeError(f"Night {number} did not open.")
        return server.memory_info().rss / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary, sync_playwright() as driver:
        work = Path(temporary)
        nights = {}
        for hours in (1, 22):
            nights[hours] = hypnolab.stage(write_night(work / f"{hours}.edf", hours)).save(
                work / f"{hours}-h"
            )
        shutil.copytree(nights[22], work / "unreviewed")

        quiet = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        page = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        short = time_night(page, nights[1])
        long = time_night(page, nights[22])
        for name, seconds in long.items():
            print(f"{name}: {seconds:.3f} s for 22 h, {seconds / short[name]:.1f} times that for 1 h")

        few, many = (measure_memory_mb(page, work / "unreviewed", work / f"{n}", n) for n in (10, 100))
        print(f"memory: {many:.0f} MB for 100 nights, {many / few:.2f} times that for 10")


if __name__ == "__main__":
    main()
