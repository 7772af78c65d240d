"""Several nights and several scorers in one file."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from preprocessing.errors import InputError
from preprocessing.hypnograms import read_hypnogram, read_hypnograms, read_scorers
from preprocessing.options import ReadOptions
from tests.preprocessing.hypnograms.layouts import LAYOUTS, NIGHT, names

_NIGHT = st.lists(st.tuples(*[st.sampled_from(["W", "N1", "N2", "N3", "REM"])] * 2), min_size=4, max_size=30)


@given(nights=st.lists(_NIGHT, min_size=1, max_size=3), times=st.sampled_from(["epoch", "onset"]))
def test_each_night_and_scorer_comes_back_as_written(tmp_path_factory, nights, times):
    step = 30 if times == "onset" else 1
    rows = [
        f"#{number},{step * epoch},{first},{second}"
        for number, night in enumerate(nights)
        for epoch, (first, second) in enumerate(night)
    ]
    path = tmp_path_factory.getbasetemp() / "long.csv"
    path.write_text("\n".join([f"night,{times},ann,bo", *reversed(rows)]))
    found = read_hypnograms(path, columns=["ann", "bo", "absent"])
    for number, night in enumerate(nights):
        assert list(zip(*map(names, found[f"#{number}"].values()), strict=True)) == night


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_file_of_one_night_is_read_as_by_read_hypnogram(layout, tmp_path):
    content = LAYOUTS[layout](NIGHT)
    path = tmp_path / "night.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    (night,) = read_hypnograms(path).values()
    np.testing.assert_array_equal(night[""].stages, read_hypnogram(path).stages)


@pytest.mark.parametrize(
    ("labels", "codes", "classes", "stages"),
    [
        ("Wake Light Deep REM", None, 4, "W N2 N3 REM"),
        ("0 1 2 3", "0=W,1=light,2=deep,3=REM", 4, "W N2 N3 REM"),
        ("W NREM NREM R", None, 3, "W N2 N2 REM"),
        ("wake sleep sleep wake", None, 2, "W N2 N2 W"),
    ],
)
def test_fewer_classes_are_read_only_when_asked_for(tmp_path, labels, codes, classes, stages):
    path = tmp_path / "watch.csv"
    path.write_text(
        "epoch,watch\n" + "".join(f"{at},{label}\n" for at, label in enumerate(labels.split() * 4))
    )
    found = read_hypnograms(path, ReadOptions(codes=codes), columns=["watch"], fewer_classes=True)[""][
        "watch"
    ]
    assert (found.classes, names(found)) == (classes, stages.split() * 4)
    with pytest.raises(InputError):
        read_hypnogram(path, ReadOptions(codes=codes))


@pytest.mark.parametrize(
    "text",
    [
        "epoch,ann,bo,yasa\n0,W,W,N3\n1,N1,N2,N3\n",
        "onset,scorer,stage\n0,ann,W\n30,ann,N1\n0,bo,W\n30,bo,N2\n0,auto,N3\n30,auto,N3\n",
    ],
)
def test_every_person_is_a_scorer_and_no_program(tmp_path, text):
    (tmp_path / "night.csv").write_text(text)
    found = {name: names(hypnogram) for name, hypnogram in read_scorers(tmp_path / "night.csv").items()}
    assert found == {"ann": ["W", "N1"], "bo": ["W", "N2"]}
