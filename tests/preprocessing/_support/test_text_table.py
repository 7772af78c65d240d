import csv
import gzip
import io

import pytest

from preprocessing._support.text_table import MAX_BYTES, number_rows, read_columns, read_text
from preprocessing.errors import InputError


def split_rows(text):
    return [cells for _, cells in number_rows(text)]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "cp850"]
)
def test_any_encoding_gives_the_same_text(tmp_path, encoding):
    (path := tmp_path / "table").write_bytes("Durée;Ereignis\r\n30;Éveil\r\n".encode(encoding))
    assert read_text(path) == "Durée;Ereignis\n30;Éveil\n"


@pytest.mark.parametrize("separator", "\t;|,")
def test_the_separator_is_found_below_a_title(separator):
    text = 'Export; night 1, 2024\n\nname@value\n"a@b" @ "1,5"\n@\nc@2\n'.replace("@", separator)
    assert split_rows(text)[1:] == [["name", "value"], [f"a{separator}b", "1,5"], ["c", "2"]]


def test_rows_keep_their_line_numbers_and_a_stray_quote_stays_on_its_line():
    assert number_rows('a,"b\n\nc,d\n') == [(1, ["a", "b"]), (3, ["c", "d"])]


def test_the_size_limit_holds_after_unpacking(tmp_path):
    (path := tmp_path / "table.gz").write_bytes(gzip.compress(b"W" * (MAX_BYTES + 1), compresslevel=1))
    with pytest.raises(InputError, match="32 MB"):
        read_text(path)


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("remark", ["one\ntwo", "one, two\n\nthree", 'a "b"\nc "d" e', "last\n"])
def test_a_cell_with_line_breaks_is_read_as_the_csv_module_wrote_it(remark, column):
    rows, file = [["a", "b", "c"], ["d", "e", "f"], ["g", "h", "i"], ["j", "k", "l"]], io.StringIO()
    rows[1][column] = rows[2][column] = remark
    csv.writer(file, lineterminator="\n").writerows(rows)
    assert split_rows(file.getvalue()) == [[cell.replace("\n", " ").strip() for cell in row] for row in rows]


def test_two_stray_quotes_swallow_no_row():
    assert [row[0] for row in split_rows('0,W,"loose\n30,N1,\n60,N2,moved 5"\n')] == ["0", "30", "60"]


def read_table(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    return read_columns(tmp_path / "table.csv", lambda cells: "night" in cells, expected="the column night")


def test_no_row_of_a_table_is_dropped_in_silence(tmp_path):
    table = read_table(tmp_path, "night\nnight,age\n#3,30\n# a remark\n# old,40\nnight,age\nb\n")
    assert table.rows == [(3, ["#3", "30"]), (7, ["b", ""])]
    (warning,) = table.warnings
    assert "1 row(s)" in warning and "line 5" in warning


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,age\na,1\n", "no header row with the column night"),
        ("night,age\n", "no rows"),
        ("night,age\na,1,5\n", "line 2, has 3 cells"),
        ("night,age\na,1\nb,inf\n", 'line 3: "inf" under "age"'),
        ("night,age\n" + "\n" * 2_000_001, "2,000,000 lines"),
    ],
    ids=range(5),
)
def test_a_faulty_table_is_refused_with_its_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path, text).numbers(1)
