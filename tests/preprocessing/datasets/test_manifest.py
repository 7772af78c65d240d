import pytest

from preprocessing.datasets.manifest import open_manifest
from preprocessing.options import ReadOptions

HEADER = "recording,hypnogram,subject\n"


def read(folder, content):
    (path := folder / "manifest.csv").write_bytes(content)
    return open_manifest(path, "none", ReadOptions())


@pytest.mark.parametrize(("encoding", "guessed"), [("utf-8", 0), ("utf-16", 0), ("cp1252", 1), ("gbk", 1)])
def test_a_name_read_in_a_guessed_code_page_is_pointed_out(tmp_path, encoding, guessed):
    _, notes, faults = read(tmp_path, f"{HEADER}a.edf,a.txt,Dupré\n".encode(encoding))
    assert sum("encoding" in note for note in notes) == guessed and not faults


def test_a_damaged_name_does_not_become_another_person(tmp_path):
    content = f"{HEADER}a.edf,a.txt,Müller\nb.edf,b.txt,Müller\n".encode() + b"c.edf,c.txt,M\xfcller\n"
    nights, _, (fault,) = read(tmp_path, content)
    assert {night.subject for night in nights} == {"Müller"} and "line 4" in fault
