"""Small scored nights on disk, a tool that errs on them, and the layouts in which tools save predictions."""

import json
import re
import shlex
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import scipy.io

from hypnolab import STAGES
from hypnolab.evaluating.evaluation import read_and_check
from hypnolab.evaluating.files import PredictionReader
from hypnolab.evaluating.names import NightNames
from preprocessing import ReadOptions, open_dataset
from tests.preprocessing.edf_files import Signal, noise, write_edf

START = datetime(2021, 3, 14, 23, 50)
NAMES = ("s01_night1", "s01_night2", "s02_night1")
YASA_ORDER = [1, 2, 3, 4, 0]


def make_stages(rng, epochs):
    cycle = [0, 1, 2, 3, 2, 4, 2, 0, 1, 2, 4] * epochs
    return np.repeat(cycle[rng.integers(5) :][:epochs], rng.integers(1, 9, epochs))[:epochs]


def add_errors(rng, stages, share=0.15):
    return np.where(rng.random(len(stages)) < share, (stages + rng.integers(1, 5, len(stages))) % 5, stages)


@dataclass
class Night:
    name: str
    onsets_s: np.ndarray  # of the predictions
    stages: np.ndarray  # predicted
    expert: np.ndarray  # in the scored epoch that each prediction overlaps most; -1 where there is none

    @property
    def probabilities(self):
        return 0.1 + np.eye(5)[self.stages] / 2

    @property
    def names(self):
        return [STAGES[stage] for stage in self.stages]

    @property
    def clock(self):
        return [START + timedelta(seconds=int(onset_s)) for onset_s in self.onsets_s]

    @property
    def epochs(self):
        return np.arange(len(self.stages))


class Study:
    """Three nights whose scoring starts `offset_s` into the recording."""

    def __init__(self, folder, *, epochs=150, offset_s=0, seed=0):
        rng = np.random.default_rng(seed)
        self.folder = folder
        self.from_start = []  # the predictions of a tool that sees only the recording
        self.on_scoring = []  # and those of one that was given the scoring's epochs
        for number, name in enumerate(NAMES):
            expert = make_stages(rng, epochs)
            onsets_s = offset_s + 30 * np.arange(epochs)
            seconds = offset_s + 30 * epochs
            signal = Signal("C3-M2", noise(seconds, 25, seed=number), rate_hz=25)
            write_edf(folder / f"{name}.edf", [signal], time=f"{START:%H:%M:%S}")
            rows = [f"{onset_s},30,{STAGES[stage]}" for onset_s, stage in zip(onsets_s, expert, strict=True)]
            (folder / f"{name}.csv").write_text("\n".join(["onset,duration,stage", *rows]))
            self.on_scoring.append(Night(name, onsets_s, add_errors(rng, expert), expert))
            own_onsets_s = 30 * np.arange(seconds // 30)
            covered = (own_onsets_s + 15 - offset_s) // 30
            truth = expert[np.maximum(covered, 0)]
            self.from_start.append(
                Night(name, own_onsets_s, add_errors(rng, truth), np.where(covered >= 0, truth, -1))
            )
        self.dataset = open_dataset(folder)
        self.grids = {night.name: night.read_grid() for night in self.dataset.nights}

    def read(self, path, *, first_epoch=None, as_given=False, **options):
        """All that `evaluate` does with predictions before it writes the run folder."""
        names = NightNames(self.dataset.nights)
        reader = PredictionReader(names, self.grids, ReadOptions(**options), first_epoch)
        return read_and_check(path, reader, self.dataset, as_given=as_given)

    def count_hits(self, predicted):
        """The epochs that agree, and those that were compared."""
        hits = []
        for name, night in predicted.nights.items():
            expert = self.grids[name].stages
            for epoch, stage in zip(night.epoch, night.probabilities.argmax(axis=1), strict=True):
                if 0 <= epoch < len(expert) and expert[epoch] >= 0:
                    hits.append(stage == expert[epoch])
        return sum(hits), len(hits)


def count_hits(nights):
    """The same two numbers, straight from the arrays."""
    expert = np.concatenate([night.expert for night in nights])
    predicted = np.concatenate([night.stages for night in nights])
    return np.sum(expert == predicted), np.sum(expert >= 0)


def follow(error):
    """The first option for predictions that a message advises, as a keyword of `Study.read`."""
    found = re.search(r'--prediction-([a-z-]+)(?:, as in)?[ =]("[^"]+"|\S+)', str(error))
    (value,) = shlex.split(found[2].rstrip("."))
    if found[1] == "epoch-length":
        return {"epoch_length_s": float(value)}
    if found[1] == "first-epoch":
        return {"first_epoch": int(value)}
    return {found[1]: value}


def write_rows(path, header, columns, separator=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    path.write_text("\n".join([header, *lines] if header else lines) + "\n")
    return path


def table(header, columns, separator=","):
    """A layout of one file for all nights. `columns` gives those after the night's name."""

    def write(folder, nights):
        parts = [[[night.name] * len(night.stages), *columns(night)] for night in nights]
        joined = [np.concatenate(column) for column in zip(*parts, strict=True)]
        return write_rows(folder / "tool.csv", header, joined, separator)

    return write


def files(pattern, save):
    """A layout of a file for each night."""

    def write(folder, nights):
        for night in nights:
            path = folder / "tool" / pattern.format(night.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            save(path, night)
        return folder / "tool"

    return write


def tables(header, columns, pattern="{}.csv"):
    return files(pattern, lambda path, night: write_rows(path, header, columns(night)))


def save_utime(path, night):
    np.save(path, 2 * night.probabilities)  # the sum over two channels
    np.save(path.parent.parent / f"{night.name}_TRUE.npy", night.expert[:, None])
    (path.parent.parent / "C3+EOG").mkdir(exist_ok=True)
    np.save(path.parent.parent / "C3+EOG" / path.name, np.roll(night.probabilities, 1, axis=1))


def save_by_night(folder, nights):
    np.savez(folder / "tool.npz", **{night.name: night.stages for night in nights})
    return folder / "tool.npz"


def luna_columns(night):
    starts = [f"{moment:%H:%M:%S}.000" for moment in night.clock]
    stops = [f"{moment + timedelta(seconds=30):%H:%M:%S}.000" for moment in night.clock]
    prior = [STAGES[stage] if stage >= 0 else "?" for stage in night.expert]
    confidence = night.probabilities.max(axis=1)
    probabilities = night.probabilities[:, YASA_ORDER].T
    return [night.epochs + 1, confidence, night.epochs % 3, *probabilities, night.names, prior, starts, stops]


# These say when each prediction is.
TIMED = {
    "onsets": table("night,onset,predicted", lambda night: [night.onsets_s, night.names]),
    "clock times": tables("time,stage", lambda night: [night.clock, night.names]),
    "clock times without dates": table(
        "recording;Time;y_pred", lambda night: [[moment.time() for moment in night.clock], night.stages], ";"
    ),
    "stage": tables(
        "epoch,onset_s,stage,confidence,p_W,p_N1,p_N2,p_N3,p_REM",
        lambda night: [
            night.epochs,
            night.onsets_s,
            night.names,
            night.epochs * 0 + 0.6,
            *night.probabilities.T,
        ],
        "{}/stages.csv",
    ),
    "GSSC": tables("Epoch,Time,Stage", lambda night: [night.epochs, night.onsets_s, night.stages]),
    "Luna POPS": table(
        "ID\tE\tCONF\tFLAG\tPP_N1\tPP_N2\tPP_N3\tPP_R\tPP_W\tPRED\tPRIOR\tSTART\tSTOP", luna_columns, "\t"
    ),
    "YASA with a start": tables(
        "Time,N1,N2,N3,REM,WAKE", lambda night: [night.clock, *night.probabilities[:, YASA_ORDER].T]
    ),
    "BIDS": files(
        "{}_events.tsv",
        lambda path, night: write_rows(
            path, "onset\tduration\ttrial_type", [night.onsets_s, night.epochs * 0 + 30, night.names], "\t"
        ),
    ),
}
UNTIMED = {
    "epochs": table("night,epoch,predicted", lambda night: [night.epochs, night.names]),
    "epochs from 1": table("file,epoch,stage", lambda night: [night.epochs + 1, night.stages]),
    "rows in order": table("night,y_true,y_pred", lambda night: [night.expert, night.stages]),
    "Luna": table("ID\tE\tPRED", lambda night: [night.epochs + 1, night.names], "\t"),
    "YASA": tables("Epoch,N1,N2,N3,R,W", lambda night: [night.epochs, *night.probabilities[:, YASA_ORDER].T]),
    "percentages": tables("W,N1,N2,N3,REM", lambda night: (100 * night.probabilities).T),
    "numbered probabilities": table(
        "night,epoch,label,p0,p1,p2,p3,p4", lambda night: [night.epochs, night.expert, *night.probabilities.T]
    ),
    "a pandas matrix": tables(",0,1,2,3,4", lambda night: [night.epochs, *night.probabilities.T]),
    "savetxt": files("{}.txt", lambda path, night: np.savetxt(path, night.probabilities)),
    "a label a line": tables("", lambda night: [night.names], "{}.eannot"),
    "an array of stages": files("{}.npy", lambda path, night: np.save(path, night.stages)),
    "U-Time": files("data/majority/{}_PRED.npy", save_utime),
    "U-Time's evaluation": files("{}/pred.npz", lambda path, night: np.savez(path, night.stages)),
    "arrays side by side": files(
        "{}.npz", lambda path, night: np.savez(path, y_true=night.expert, y_pred=night.probabilities)
    ),
    "arrays by night": save_by_night,
    "MATLAB": files(
        "{}.mat", lambda path, night: scipy.io.savemat(path, {"label": night.expert, "yhat": night.stages})
    ),
    "JSON": files("{}.json", lambda path, night: path.write_text(json.dumps(night.names))),
}
LAYOUTS = TIMED | UNTIMED
