"""A comparison as CSV and Markdown. Names stay text in each."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from experiments.harness.reporting import Table
from experiments.scoring import OVERALL, Caveat
from hypnolab.comparing.groups import STAGE_F1, Entry, Group
from hypnolab.comparing.paired import Pair
from preprocessing._support.text_table import as_text

Record = dict[str, Any]


def score_records(groups: Sequence[Group]) -> list[Record]:
    """The rows of comparison.csv."""
    return [_score_record(group, entry) for group in groups for entry in group.entries]


def pair_records(pairs: Sequence[Pair]) -> list[Record]:
    """The rows of comparison-pairs.csv."""
    records = []
    for pair in pairs:
        record = {name: getattr(pair, name) for name in ("data", "first", "second", "subjects")}
        record |= {"p_value": pair.p_value, "p_holm": pair.p_holm}
        record |= _with_intervals(pair.differences, pair.intervals)
        for metric in OVERALL:
            record[f"{metric}_p_value"] = pair.p_values[metric]
            record[f"{metric}_p_holm"] = pair.p_holms[metric]
            record[f"{metric}_wins"] = pair.wins[metric]
            record[f"{metric}_losses"] = pair.losses[metric]
        records.append(record | {"reference": pair.reference, "caveats": _join(pair.caveats)})
    return records


def cohort_records(groups: Sequence[Group]) -> list[Record]:
    """The rows of comparison-cohorts.csv."""
    records = []
    for group in groups:
        for entry in group.entries:
            for cohort, (mean, sd) in entry.by_cohort().items():
                record: Record = {"data": group.data, "method": entry.method, "source": entry.source}
                record |= {"trained_on": " + ".join(entry.trials[0].trained_on), "cohort": cohort}
                record["seeds"] = entry.seeds
                for key in (*OVERALL, *STAGE_F1):
                    record |= {key: _rounded(mean[key]), f"{key}_sd": _rounded(sd.get(key))}
                records.append(record | {"caveats": _join(entry.caveats)})
    return records


def to_csv(records: Sequence[Record]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(records[0])
    for record in records:
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in record.values())
    return text.getvalue()


def to_markdown(table: Table) -> str:
    rule = ["---"] * table.text_columns + ["---:"] * (len(table.columns) - table.text_columns)
    rows = [[escape_markdown(heading) for heading in table.columns], rule]
    for place, row in enumerate(table.rows):
        cells = [escape_markdown(cell) for cell in row]
        rows.append([f"**{cell}**" if (place, at) in table.best else cell for at, cell in enumerate(cells)])
    grid = "\n".join(f"| {' | '.join(cells)} |" for cells in rows)
    return "\n\n".join([escape_markdown(table.caption), grid, *map(escape_markdown, table.notes)]) + "\n"


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]&~$])", r"\\\1", text).replace("\n", " ")


def _score_record(group: Group, entry: Entry) -> Record:
    record: Record = {"data": group.data, "method": entry.method, "source": entry.source}
    record |= _with_intervals(entry.scores, entry.intervals)
    record["seeds"] = entry.seeds or None
    record |= {key: _rounded(entry.scores[key]) for key in STAGE_F1}
    record |= {f"{key}_sd": _rounded(entry.sd.get(key)) for key in (*OVERALL, *STAGE_F1)}
    record |= {f"validation_{key}": _rounded(entry.validation.get(key)) for key in OVERALL}
    record["caveats"] = _join(entry.caveats)
    return record


def _with_intervals(scores: Mapping[str, Any], intervals: Mapping[str, Any]) -> Record:
    columns = {}
    for metric in OVERALL:
        low, high = intervals.get(metric) or (None, None)
        columns[metric] = _rounded(scores[metric])
        columns[f"{metric}_low"] = _rounded(low)
        columns[f"{metric}_high"] = _rounded(high)
    return columns


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)


def _join(caveats: Sequence[Caveat]) -> str:
    return " ".join(caveat.text for caveat in caveats)
