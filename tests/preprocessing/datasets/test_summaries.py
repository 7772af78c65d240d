import gzip
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from preprocessing.datasets import open_dataset
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.opening import survey_dataset
from preprocessing.datasets.summaries import read_summary_table
from preprocessing.errors import InputError
from preprocessing.features.band_summary import COLUMNS
from preprocessing.features.raw import RawEpochs
from preprocessing.options import ReadOptions
from preprocessing.stages import count_stages, stage_names

VALUES = np.random.default_rng(0).lognormal(0, 5, (4, 18))
ROWS = [
    ["epoch", "stage", *COLUMNS],
    *(
        [e, s, *map(str, row)]
        for e, s, row in zip(["7", "8", "9", "12"], ["?", "W", "?", "REM"], VALUES, strict=True)
    ),
]
PLAIN = "".join(",".join(row) + "\n" for row in ROWS)


@dataclass(frozen=True, kw_only=True)
class AsTabled(RawEpochs):
    name = "as-tabled"

    def from_summaries(self, summaries):
        return summaries


def test_tables_are_nights_without_signal(tmp_path):
    for name in ("p1_night1", "p1_night2"):
        (tmp_path / f"{name}.csv.gz").write_bytes(gzip.compress(PLAIN.encode()))
    dataset = open_dataset(tmp_path)
    assert (dataset.summaries, dataset.trim, [night.subject for night in dataset.nights]) == (
        True,
        "none",
        ["p1", "p1"],
    )
    night = load_features(dataset.nights[0], AsTabled())
    assert (night.index.tolist(), stage_names(night.stages)) == ([8, 9, 12], ["W", "?", "REM"])
    np.testing.assert_array_equal(night.features, VALUES[1:])
    with pytest.raises(InputError, match="reads the raw signal"):
        load_features(dataset.nights[0], RawEpochs())


def test_a_plain_decimal_comma_is_read_beside_decimal_points(tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN.replace(ROWS[2][3], '"3,8549"'))
    assert read_summary_table(tmp_path / "a.csv")[2][1, 1] == 3.8549


def test_the_real_tables_of_sleep_edf_20_hold_their_documented_epochs(shared_data):
    data = f"sleep-edf-20:{shared_data / 'sleep-edf/band-summaries'}"
    dataset, outlines = survey_dataset(data, trim=None, options=ReadOptions())
    assert (dataset.name, len(dataset.nights), len({n.subject for n in dataset.nights})) == (
        "sleep-edf-20",
        39,
        20,
    )
    stages = np.concatenate([outline.stages for outline in outlines])
    assert list(count_stages(stages).values()) == [8224, 2804, 17799, 5703, 7717]


@given(
    encoding=st.sampled_from(["utf-8-sig", "utf-16"]),
    marks=st.sampled_from([",.", ";,", "\t.", "\t,"]),
    title=st.sampled_from(["", "Band summaries\r\n\r\n"]),
    spell=st.sampled_from([str, str.upper, str.lower, '"{}"'.format]),
    columns=st.permutations(range(20)),
    rows=st.permutations(ROWS[1:]),
)
def test_a_table_as_people_save_it(tmp_path_factory, encoding, marks, title, spell, columns, rows):
    lines = [
        marks[0].join(spell(row[at]).replace(".", marks[1]) for at in columns) for row in [ROWS[0], *rows]
    ]
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_bytes((title + "\r\n".join(lines)).encode(encoding))
    index, stages, summaries = read_summary_table(path)
    assert (index.tolist(), stage_names(stages)) == ([7, 8, 9, 12], ["?", "W", "?", "REM"])
    np.testing.assert_array_equal(summaries, VALUES)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("\n9,", "\n8,", 'line 4, has "8" as its epoch'),
        ("\n9,", "\n9.5,", 'line 4, has "9.5" as its epoch'),
        ("REM", "4", 'line 5, has "4" as its stage'),
        (ROWS[2][3], "nan", 'line 3, has "nan" as its energy_d5'),
        (ROWS[2][3], "", 'line 3, has "" as its energy_d5'),
        (ROWS[2][3], '"1,234"', 'line 3, has "1,234" as its energy_d5'),
        (ROWS[2][3], "1,234", "line 3, has 21 cells, but the header has 20"),
        (",".join(ROWS[2][3:5]), '"0,5",1.234', 'line 3, has "1.234" as its energy_d4'),
        ("edge_95", "edge", "one column of each of these names: edge_95"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, said):
    (tmp_path / "a.csv").write_text(PLAIN.replace(old, new))
    with pytest.raises(InputError, match=said):
        open_dataset(tmp_path)
