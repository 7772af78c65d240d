"""`agree`, and the files that it writes."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.harness.reporting import Section, render_page
from experiments.scoring import CLASSES, Caveat, Consensus, count_of
from hypnolab.agreeing import figures, report
from hypnolab.agreeing.doubts import find_caveats
from hypnolab.agreeing.files import Found, find_hypnograms
from hypnolab.agreeing.panel import Night, Panel, make_panel
from hypnolab.own_files import write_own_files
from preprocessing.errors import InputError
from preprocessing.hypnograms.cells import move_clock
from preprocessing.options import ReadOptions
from preprocessing.stages import EPOCH_S

FORMAT_VERSION = 1
MOST_RATERS = 40
MOST_NOTES = 30


class Agreement:
    """How well scorers and models agree. `agree` makes it.

    Attributes:
        consensus: With two or more scorers, the `f1`, `accuracy` and `kappa` of each name against the
            consensus, and under `"scorers"` those of all the scorers. Otherwise it is empty.
        pairs: For each two names, `first`, `second`, `accuracy`, `kappa` and the Bland-Altman `statistics`.
        caveats: What limits these figures, each with its `kind` and `text`.
        hypnograms: The consensus of each night, as indices into `STAGES`, with -1 for unscored.
        results: All of the figures, as agreement.json holds them.

    Example:
        >>> import pathlib, hypnolab
        >>> _ = pathlib.Path("scored.csv").write_text("ann,ben\\nW,W\\nN1,N2\\nN2,N2\\nN3,N3\\n")
        >>> hypnolab.agree("scored.csv", scorers=["ann", "ben"]).save("agreement")
    """

    def __init__(self, panel: Panel, *, source: Path, notes: Sequence[str]) -> None:
        self._panel = panel
        self._tallies = figures.tally_panel(panel)
        self.pairs = figures.score_pairs(self._tallies)
        if not self.pairs:
            raise InputError(f"No epoch of {source} has been staged twice. Check the names and the epochs.")
        self.consensus = figures.score_against_consensus(self._tallies, panel.scorers)
        self.caveats: list[Caveat] = find_caveats(panel)
        self.hypnograms: dict[str, np.ndarray] = {
            night: consensus.stages for night, consensus in self._tallies.hypnograms.items()
        }
        self.results: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "source": str(source),
            "scorers": list(panel.scorers),
            "models": list(panel.models),
            "caveats": [caveat._asdict() for caveat in self.caveats],
            "consensus": self.consensus,
            "pairs": self.pairs,
            "nights": self._tallies.nights,
            "notes": list(notes),
        }
        if not self.consensus:
            del self.results["consensus"]

    def __repr__(self) -> str:
        return f"<Agreement of {self._describe()}>"

    def sections(self) -> list[Section]:
        """The main tables and the caveats, under their headings."""
        return report.main_sections(self.results, with_caveats=True)

    def save(self, folder: str | Path) -> None:
        """Write agreement.json, agreement.html and, for two or more scorers, the hypnograms in consensus/.

        Raises:
            InputError: The folder holds a file of such a name that is the user's own.
        """
        page = render_page(
            "Agreement",
            report.page_sections(self.results, self._panel, self._tallies),
            subtitle=f"hypnolab · {self._describe()} · {self.results['source']}",
            caveats=[caveat.text for caveat in self.caveats],
        )
        files = {
            "agreement.json": json.dumps(self.results, indent=2, allow_nan=False) + "\n",
            "agreement.html": page,
        }
        nights = [night for night in self._panel.nights if night.name in self.hypnograms]
        for night, name in zip(nights, _name_files(nights), strict=True):
            consensus = self._tallies.hypnograms[night.name]
            files[f"consensus/{name}.csv"] = _write_consensus(night, consensus, self._panel.scorer_classes)
        write_own_files(Path(folder), files, command="agree")

    def _describe(self) -> str:
        panel = self._panel
        raters = count_of(len(panel.scorers), "scorer")
        if panel.models:
            raters += f" and {count_of(len(panel.models), 'model')}"
        return f"{raters} on {count_of(len(panel.nights), 'night')}"


def agree(
    path: str | Path,
    scorers: Sequence[str],
    models: Sequence[str] = (),
    *,
    codes: str | None = None,
    model_codes: str | None = None,
    column: str | None = None,
    epoch_length_s: float | None = None,
    times: str | None = None,
) -> Agreement:
    """Measure how well scorers, models and devices agree, from their hypnograms alone.

    Args:
        path: A table or a folder of tables, in which each name is a column, or a folder that holds a folder
            of hypnograms for each name.
        scorers: The people, who form the consensus. A single one is the reference.
        models: The models and devices. They may have four, three or two classes.
        codes: What numbers in the files mean, such as `"0=W,1=light,2=deep,3=REM"`.
        model_codes: The same for the models, if theirs differ from the scorers'.
        column: The column that holds the stages, where each name is a folder.
        epoch_length_s: The seconds that each label stands for, if they are not 30.
        times: What a column of numbers holds, as in `preprocessing.ReadOptions`.

    Returns:
        The figures and the consensus. Nothing is written until its `save` is called.

    Raises:
        InputError: A file cannot be read, a name is not found, or no night has two hypnograms.

    Example:
        >>> import pathlib, hypnolab
        >>> _ = pathlib.Path("scored.csv").write_text("ann,ben\\nW,W\\nN1,N2\\nN2,N2\\nN3,N3\\n")
        >>> hypnolab.agree("scored.csv", scorers=["ann", "ben"]).pairs[0]["accuracy"]
        0.75
    """
    scorers = _as_list(scorers)
    models = _as_list(models)
    _check_names(scorers, models)
    if model_codes and not models:
        raise InputError("--model-codes would do nothing: there is no --model.")
    options = ReadOptions(codes=codes, column=column, epoch_length_s=epoch_length_s, times=times)
    raters = dict.fromkeys(scorers, options)
    raters |= dict.fromkeys(models, replace(options, codes=model_codes or codes))

    found = find_hypnograms(Path(path), raters)
    panel = make_panel(found, scorers, models)
    notes = _gather_notes([each for night in found.values() for each in night.values()])
    with_lights = sum(night.has_lights for night in panel.nights)
    if with_lights:
        notes.append(f"In {count_of(with_lights, 'night')}, only the epochs between lights off and on count.")
    return Agreement(panel, source=Path(path), notes=notes)


def _as_list(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _check_names(scorers: list[str], models: list[str]) -> None:
    names = [*scorers, *models]
    if not scorers or len(names) < 2:
        raise InputError("Name at least two hypnograms: one --scorer, and another --scorer or a --model.")
    if len(names) > MOST_RATERS:
        raise InputError(f"There are {len(names)} scorers and models, and the limit is {MOST_RATERS}.")
    for name, count in Counter(name.strip().casefold() for name in names).items():
        if not name:
            raise InputError("A --scorer or a --model has an empty name. Give a column's or a folder's.")
        if count > 1:
            raise InputError(f'"{name}" is named twice. Give each name once, as a --scorer or as a --model.')
    if figures.ALL_SCORERS in names:
        raise InputError(f'"{figures.ALL_SCORERS}" stands for all the scorers. Rename that column or folder.')


def _gather_notes(found: Sequence[Found]) -> list[str]:
    """The commonest of the reader's notes on how it understood the files."""
    counts = Counter(note for each in found for note in each.hypnogram.notes)
    return [f"{note} ({count_of(count, 'hypnogram')})" for note, count in counts.most_common(MOST_NOTES)]


def _name_files(nights: Sequence[Night]) -> Iterator[str]:
    """A name for each night that is safe on every system, and that no other night has."""
    taken = set()
    for night in nights:
        safe = re.sub(r"[^\w .+-]", "_", night.name).strip(" .")[:80] or "night"
        name = safe
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        yield name


def _write_consensus(night: Night, consensus: Consensus, classes: int) -> str:
    """A row for each epoch, with the share of the scorers who gave its stage."""
    names = {code: name for name, code in CLASSES[classes].items()}
    stages = consensus.stages.tolist()
    weights = consensus.weights.tolist()
    offsets_s = range(0, EPOCH_S * len(stages), EPOCH_S)
    columns: dict[str, list[Any]] = {}
    if night.start_time is not None:
        columns["time"] = [move_clock(night.start_time, None, each)[0].isoformat() for each in offsets_s]
    elif night.onset_s == 0:
        columns["epoch"] = list(range(len(stages)))
    else:  # epoch numbers that begin later would leave open whether they count from 0 or from 1
        columns["onset_s"] = [f"{night.onset_s + each:.12g}" for each in offsets_s]
    columns["stage"] = [names.get(stage, "?") for stage in stages]
    shares = zip(stages, weights, strict=True)
    columns["agreement"] = [f"{share:.2f}" if stage in names else "" for stage, share in shares]

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    return text.getvalue()
