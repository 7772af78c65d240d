"""The nights under review: what the page is shown, and what its edits do on disk."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hypnolab.reviewing.recordings import choose_recording, draw_spectrogram, explain_absence, list_candidates
from hypnolab.staging.corrections import (
    REVIEW,
    Review,
    list_night_folders,
    locked,
    read_options,
    read_review,
    write_review,
)
from hypnolab.staging.exports import save_reviewed
from hypnolab.staging.report import Drawings, draw_signals, make_unicode, read_spectrogram
from hypnolab.staging.saved import STAGES_CSV, SavedNight, read_saved_night
from hypnolab.staging.source import describe_source
from hypnolab.staging.study import is_study, read_rows, update_study
from hypnolab.staging.traces import Montage, Signal
from preprocessing._support.storage import hash_file
from preprocessing.errors import InputError
from preprocessing.recordings import open_recording
from preprocessing.recordings.channels import parse_sites

_OPEN_NIGHTS = 3  # so that memory does not grow with the study
# The AASM's frontal, central and occipital EEG, each before its back-up.
_USUAL_SITES = (("f4", "f3", "fz", "fpz"), ("c4", "c3", "cz"), ("o2", "o1", "oz", "pz"))


class MissingRecordingError(InputError):
    """The user can mend it by naming the recording."""


class OpenNight:
    """One night with its recording. review.json is read anew each time, as another command may write it."""

    def __init__(self, folder: Path) -> None:
        self.night = read_saved_night(folder)
        review = self.read()
        path = review.find_recording()
        if path is None:
            raise MissingRecordingError(explain_absence(review))
        self._recording = open_recording(path)
        self._montage = Montage(self._recording, read_options(self.night), self.night.onset_s)
        self._signals = self._montage.list_signals()
        self._reading = threading.RLock()  # MNE's readers are not made for threads

    def read(self) -> Review:
        return read_review(self.night)

    @cached_property
    def spectrogram(self) -> bytes:
        with self._reading:
            return read_spectrogram(self.night.folder) or draw_spectrogram(self.night, self._recording)

    def describe(self) -> dict[str, Any]:
        """What no edit changes."""
        night = self.night
        return {
            "name": make_unicode(night.folder.name),
            "model": night.summary["model"],
            "day": night.day and night.day.isoformat(),
            "clock_s": night.clock_s,
            "has_clock": night.start is not None,
            "warnings": night.summary["warnings"],
            "model_stages": night.stages.tolist(),
            "percent": np.rint(100 * night.probabilities).astype(int).tolist(),
            "doubts": night.doubts,
            "scoring": None if night.scoring is None else night.scoring.tolist(),
            "members": {name: stages.tolist() for name, stages in night.members.items()},
            "signals": [self._describe_signal(signal) for signal in self._signals],
            "usual_signals": self._choose_usual_signals(),
        }

    def read_signals(
        self, epoch: int, places: Sequence[int], mains_hz: int | None
    ) -> list[list[float] | None]:
        if not 0 <= epoch < len(self.night.stages) or not set(places) <= set(range(len(self._signals))):
            raise InputError("The night has no such epoch or signal.")
        with self._reading:
            read = [self._montage.read(self._signals[place], epoch, mains_hz=mains_hz) for place in places]
        return [None if samples is None else _round(samples) for samples in read]

    def change(self, change: Callable[[Review], Review]) -> Review:
        """Apply a change to what is on disk now, so that another tab's edits stay."""
        drawings = self._drawings
        with locked(self.night.folder):
            if hash_file(self.night.folder / STAGES_CSV) != self.night.checksum:
                raise InputError(f"{self.night.folder} was replaced meanwhile. Start hypnolab review again.")
            review = change(self.read())
            write_review(review)
            save_reviewed(review, drawings)
        return review

    def renew_files(self) -> None:
        """A crash may have come between review.json and the files that follow from it."""
        if (self.night.folder / REVIEW).exists() and self.read().revision:
            drawings = self._drawings
            with locked(self.night.folder):
                save_reviewed(self.read(), drawings)

    @cached_property
    def _drawings(self) -> Drawings:
        with self._reading:
            return draw_signals(self.night, self._montage, self.spectrogram)

    def _describe_signal(self, signal: Signal) -> dict[str, Any]:
        band_hz = signal.band_hz
        if band_hz is not None:
            band_hz = (band_hz[0], min(band_hz[1], signal.derivation.rate_hz / 2))
        return {
            "label": signal.label,
            "kind": signal.kind,
            "unit": self._montage.name_unit(signal),
            "band_hz": band_hz,
        }

    def _choose_usual_signals(self) -> list[int]:
        """The eyes, the EEG from front to back, and the chin. The staged EEG stands for its region."""
        staged_eeg, *others = self._montage.staged
        eegs = [signal for signal in self._signals if signal.kind == "eeg"]
        shown = []
        for sites in _USUAL_SITES:
            if _name_site(staged_eeg) in sites:
                shown.append(staged_eeg)
            else:
                shown += [eeg for site in sites for eeg in eegs if _name_site(eeg) == site][:1]
        if staged_eeg not in shown:
            shown.insert(0, staged_eeg)
        eyes = [signal for signal in others if signal.kind == "eog"]
        chin = [signal for signal in others if signal.kind == "emg"]
        return [self._signals.index(signal) for signal in (*eyes, *shown, *chin) if signal in self._signals]


class Desk:
    """What `stage` wrote at `path`: one night, or a study. A night is known by its place in `folders`."""

    def __init__(self, path: Path) -> None:
        self.folders = [folder.resolve() for folder in list_night_folders(path)]
        if not self.folders:
            raise InputError(
                f"{path} holds no staged night. Give the folder that hypnolab stage wrote with --out, "
                "or one night's folder in it."
            )
        self._study = self.folders[0].parent
        self._open: OrderedDict[int, OpenNight] = OrderedDict()
        self._opening = threading.Lock()
        self.update_study()  # an earlier release's table is recognised while it still equals the nights

    def open(self, place: int) -> OpenNight:
        with self._opening:
            if place not in self._open:
                night = OpenNight(self.folders[place])
                night.renew_files()
                self._open[place] = night
            self._open.move_to_end(place)
            if len(self._open) > _OPEN_NIGHTS:
                self._open.popitem(last=False)
            return self._open[place]

    def describe(self) -> dict[str, Any]:
        """The list of nights, with the progress of each."""
        self.update_study()
        rows = read_rows(self._study)
        nights = []
        for folder in self.folders:
            row = rows.get(folder.name)
            nights.append(
                {
                    "name": make_unicode(folder.name),
                    "cells": row and row.cells,
                    "warnings": row.warnings if row else [],
                }
            )
        return {"name": make_unicode(self._study.name), "nights": nights}

    def update_study(self) -> None:
        if len(self.folders) > 1 or is_study(self._study):
            update_study(self._study)

    def name_recordings(self, given: Path, places: Sequence[int]) -> dict[int, str]:
        """Look in a file or folder for the recordings that these nights lack. Returns why some still do."""
        candidates = list_candidates(given)
        refusals = {}
        for place in places:
            try:
                _name_recording(read_saved_night(self.folders[place]), given, candidates)
            except InputError as error:
                refusals[place] = str(error)
        return refusals


def _name_recording(night: SavedNight, given: Path, candidates: Sequence[Path]) -> None:
    review = read_review(night)
    if review.find_recording():
        return
    source = describe_source(choose_recording(review, given, candidates), night.folder)
    with locked(night.folder):
        write_review(replace(read_review(night), source=source))


def _name_site(signal: Signal) -> str | None:
    sites = parse_sites(signal.label)
    return sites.site if sites else None


def _round(samples: np.ndarray) -> list[float]:
    """To about four digits of the signal's own range, whatever its unit."""
    spread = float(np.ptp(samples))
    decimals = 4 - int(np.log10(spread)) if spread else 2
    return samples.round(max(decimals, 1)).tolist()
