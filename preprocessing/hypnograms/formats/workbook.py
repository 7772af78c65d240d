"""Excel workbooks, and the zip archives that they are. A formula gives its last saved value."""

import io
import warnings
import zipfile
from contextlib import suppress
from typing import Any
from xml.parsers import expat

from preprocessing._support.text_table import MAX_BYTES
from preprocessing.hypnograms.scoring import MAX_CELLS, MAX_DEPTH, MAX_MARKS, Scoring, Source, Unreadable
from preprocessing.hypnograms.tables.columns import Row, find_table
from preprocessing.hypnograms.tables.variables import Tables, spell_cell

MAX_ELEMENTS = 1_000_000
MAX_SHEETS = 100

_EXCEL_ROWS = 2**20
MAX_MEMBERS = 1000

_DAMAGED = "is a damaged Excel workbook or zip archive. Save or copy it again."


def read_workbook(source: Source) -> Tables | None:
    if source.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise Unreadable(
            "is an old Excel workbook (.xls), one with a password, or another Office document. "
            "Save it as .xlsx without a password, or as CSV."
        )
    names = list_members(source.content)
    if not names:
        return None
    if "xl/workbook.xml" not in names:
        raise Unreadable(
            "is a zip archive, but not an Excel workbook. Unpack it, or save it as .xlsx or CSV."
        )
    _check_markup(unpack(source.content))
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and the like, which are not needed
            sheets = _read_sheets(source.content)
    except Unreadable:
        raise
    except Exception as error:  # openpyxl has no one error for damage
        raise Unreadable("is a damaged Excel workbook. Open it in Excel, and save it again.") from error
    tables = {}
    for name, rows in sheets.items():
        with suppress(Unreadable):  # another sheet may hold the stages
            table = find_table(rows, (source.options.column or "").rpartition("!")[2] or None)
            if table.columns:
                tables[name] = table
    if not tables:
        raise Unreadable(
            "is a workbook with no rows of stages. If they are formulas, save it again in Excel."
        )
    return Tables(tables, "sheet", Scoring(source, "Excel workbook"))


def _read_sheets(content: bytes) -> dict[str, list[Row]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    sheets: dict[str, list[Row]] = {}
    cells = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state a wrong size, which would cut the sheet short
        rows: list[Row] = []
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells += max(1, len(values))
            if line > _EXCEL_ROWS or len(rows) > MAX_MARKS or cells > MAX_CELLS:
                raise Unreadable(
                    f"has over {MAX_MARKS:,} rows or {MAX_CELLS:,} cells, the limit. Save the stages alone."
                )
            row = ["" if value is None else spell_cell(value) for value in values]
            if any(row):
                while not row[-1]:
                    row.pop()
                rows.append((line, row))
        if rows:
            sheets[sheet.title] = rows
    return sheets


def _check_markup(members: dict[str, bytes]) -> None:
    """Walk the XML once without building it, since openpyxl has no limits of its own."""
    depth = elements = sheets = 0

    def enter(name: str, _: Any) -> None:
        nonlocal depth, elements, sheets
        depth += 1
        elements += 1
        sheets += name.rpartition(":")[2] == "sheet"
        if depth > MAX_DEPTH or elements > MAX_ELEMENTS or sheets > min(MAX_SHEETS, len(members)):
            raise Unreadable(
                f"is a workbook with more than {MAX_SHEETS} sheets, {MAX_ELEMENTS:,} XML elements or "
                f"{MAX_DEPTH} levels, the limit. Save the stages alone."
            )

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse_entities(*_: Any) -> None:
        raise Unreadable(
            "is a workbook that defines XML entities, which are not read. Save it again in Excel."
        )

    for content in members.values():
        depth = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler = enter
        parser.EndElementHandler = leave
        parser.EntityDeclHandler = refuse_entities
        with suppress(expat.ExpatError, LookupError, ValueError):  # pictures are no XML
            parser.Parse(content, True)


def list_members(content: bytes) -> list[str]:
    """The names in an archive; none if the content is something else."""
    return _open(content).namelist() if content.startswith(b"PK\x03\x04") else []


def unpack(content: bytes) -> dict[str, bytes]:
    archive = _open(content)
    members = archive.infolist()
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise Unreadable(
            f"holds more than {MAX_BYTES // 10**6} MB when unpacked, the limit. Save the stages alone."
        )
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise Unreadable(_DAMAGED)
    try:
        # Asking for the stated size keeps a member that understates it from being unpacked whole.
        return {member.filename: archive.open(member).read(member.file_size + 1) for member in members}
    except Exception as error:  # zipfile has no one error for damage
        raise Unreadable(_DAMAGED) from error


def _open(content: bytes) -> zipfile.ZipFile:
    if content.count(b"PK\x01\x02") > MAX_MEMBERS:
        raise Unreadable(f"is an archive of over {MAX_MEMBERS:,} files, the limit. Save the stages alone.")
    try:
        return zipfile.ZipFile(io.BytesIO(content))
    except Exception as error:
        raise Unreadable(_DAMAGED) from error
