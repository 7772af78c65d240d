"""Write what the release be2a92b leaves on disk, for later releases to open.

Run it with that release, and not this checkout, on the import path:

    mkdir release && git archive be2a92b | tar -x -C release
    PYTHONPATH=release python -P tests/released/write_be2a92b.py tests/released/format-1.tar.xz
"""

import contextlib
import os
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

PAPERS = [
    "phan2018_cnn",
    "phan2018_arnn",
    "lekah_seq2seq",
    "giri2016_dbn_lstm",
    "moradi2021_wvd",
    "context_net",
]


def write_unfinished_run():
    """Fold 0 is finished, and fold 1 is stopped after its first checkpoint."""
    import hypnolab
    from experiments.harness import training

    options = {"data": "nights", "preset": "smoke", "variants": ["cnn1"], "out": "unfinished"}
    hypnolab.run("phan2018_cnn", only_folds=[0], **options)
    save = training._save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    training._save, training.CHECKPOINT_EVERY_S = save_and_stop, 0
    with contextlib.suppress(KeyboardInterrupt):
        hypnolab.run("phan2018_cnn", only_folds=[1], **options)


def write_folders():
    import hypnolab
    from preprocessing import write_simulated_nights

    night, *_ = write_simulated_nights("nights", subjects=3, epochs=80, signals=("eeg", "eog", "eog2", "emg"))
    staged = {"bundled": hypnolab.stage(night).probabilities}
    for paper in PAPERS:
        run = hypnolab.run(paper, data="nights", preset="smoke", only_folds=[0], out=f"runs/{paper}")
        for variant in run.variants:
            for folder in run.model_folders(variant):
                staged[folder.as_posix()] = hypnolab.stage(night, model=folder).probabilities
    np.savez("staged.npz", **staged)
    write_unfinished_run()


def without_owner(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", TF_NUM_INTRAOP_THREADS="1")
    with tempfile.TemporaryDirectory() as work, tempfile.TemporaryDirectory() as cache:
        os.environ["HYPNOLAB_CACHE"] = cache
        with contextlib.chdir(work):
            write_folders()
            for description in Path().rglob("run.json"):
                description.write_text(description.read_text().replace(f"{work}/", ""))
            with tarfile.open(archive, "w:xz") as packed:
                for entry in sorted(Path().iterdir()):
                    packed.add(entry, filter=without_owner)
