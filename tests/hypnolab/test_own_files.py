import hashlib
import json

import pytest

from hypnolab.own_files import write_own_files
from preprocessing.errors import InputError


def visible(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith("."))
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_our_files_are_replaced_or_removed_and_an_edited_one_stays(tmp_path):
    write_own_files(tmp_path, {"a": "1", "inner/b": "1", "c": "1"}, command="agree")
    (tmp_path / "c").write_text("edited")
    write_own_files(tmp_path, {"a": b"2"}, command="agree")
    assert visible(tmp_path) == {"a": "2", "c": "edited"}


def test_one_foreign_file_stops_all_writing(tmp_path):
    (tmp_path / "b").write_text("mine")
    with pytest.raises(InputError, match="holds b"):
        write_own_files(tmp_path, {"a": "1", "b": "1"}, command="agree")
    assert visible(tmp_path) == {"b": "mine"}


def test_a_record_cannot_remove_a_file_outside_its_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "notes").write_text("mine")
    record = {"../notes": [hashlib.sha256(b"mine").hexdigest()]}
    (tmp_path / "out" / ".hypnolab-agree.json").write_text(json.dumps(record))
    write_own_files(tmp_path / "out", {"a": "1"}, command="agree")
    assert visible(tmp_path) == {"notes": "mine", "out/a": "1"}
