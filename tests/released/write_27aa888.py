"""Write what the release 27aa888 leaves on disk, for later releases to open.

Run it with that release, and not this checkout, on the import path:

    mkdir release && git archive 27aa888 | tar -x -C release
    PYTHONPATH=release python -P tests/released/write_27aa888.py tests/released/27aa888.tar.xz
"""

import contextlib
import os
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

BASELINES = ["deepsleepnet", "tinysleepnet", "seqsleepnet"]
OTHER_PAPERS = [
    "phan2018_cnn",
    "phan2018_arnn",
    "lekah_seq2seq",
    "giri2016_dbn_lstm",
    "moradi2021_wvd",
    "context_net",
]
SMOKE = {"preset": "smoke", "folds": 4, "only_folds": [0]}


def build_model():
    import keras

    layers = [keras.layers.GlobalAveragePooling1D(), keras.layers.Dense(5, "softmax")]
    model = keras.Sequential([keras.Input((29, 129)), *layers])
    model.compile("adam", "sparse_categorical_crossentropy")
    return model


def write_runs():
    """Every paper's smoke predictions are pinned. Only the baselines' folders are kept."""
    import hypnolab

    pinned = {}
    with tempfile.TemporaryDirectory() as dropped:
        for paper in [*BASELINES, *OTHER_PAPERS]:
            parent = "runs" if paper in BASELINES else dropped
            run = hypnolab.run(paper, data="nights", out=f"{parent}/{paper}", **SMOKE)
            for variant in run.variants:
                pinned[f"{paper}/{variant}"] = run.probabilities(variant)
    np.savez("smoke-predictions.npz", **pinned)
    hypnolab.run("seqsleepnet", data="nights", variants=["seqsleepnet-eog"], out="runs/with-eog", **SMOKE)
    hypnolab.cross_validate(
        build_model, "nights", features="spectrogram", epochs=3, folds=2, name="mine", out="runs/mine"
    )
    hypnolab.evaluate("nights", model="bundled", out="runs/evaluated")


def write_staged_nights():
    import hypnolab
    from hypnolab.cli import command

    night = "nights/sim00-night1.edf"
    hypnolab.adapt("nights", model="bundled-1", out="adapted")
    models = ["bundled-1", "bundled-2", "adapted"]
    models += [path.parent.as_posix() for path in Path("runs").glob("*/*/fold-00/model.json")]
    np.savez("staged.npz", **{model: hypnolab.stage(night, model=model).probabilities for model in models})
    hypnolab.stage(night, hypnogram="nights/sim00-night1.txt").save("staged-night")
    command.main(["stage", "nights", "--out", "staged-study"], standalone_mode=False)


def write_unfinished_run():
    """Fold 0 is finished, and fold 1 is stopped after its first checkpoint."""
    import hypnolab
    from experiments.harness import training

    options = {"data": "nights", "preset": "smoke", "folds": 4, "variants": ["cnn1"], "out": "unfinished"}
    hypnolab.run("phan2018_cnn", only_folds=[0], **options)
    save = training._save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    training._save = save_and_stop
    training.CHECKPOINT_EVERY_S = 0
    with contextlib.suppress(KeyboardInterrupt):
        hypnolab.run("phan2018_cnn", only_folds=[1], **options)


def without_owner(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


def main(archive):
    from preprocessing import write_simulated_nights

    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        write_simulated_nights("nights", subjects=4, epochs=120, signals=("eeg", "eog", "eog2", "emg"))
        write_runs()
        write_staged_nights()
        write_unfinished_run()
        shutil.rmtree("nights")  # they are large, and the tests simulate them again
        for description in Path().rglob("*.json"):
            description.write_text(description.read_text().replace(f"{work}/", ""))
        with tarfile.open(archive, "w:xz") as packed:
            for entry in sorted(Path().iterdir()):
                packed.add(entry, filter=without_owner)


if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", TF_NUM_INTRAOP_THREADS="1")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["HYPNOLAB_CACHE"] = cache
        main(Path(sys.argv[1]).resolve())
