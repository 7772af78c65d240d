"""Tables as CSV, Markdown and LaTeX. Names stay text in each."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from experiments.harness.reporting.page import Table
from preprocessing._support.text_table import as_text

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "–": "--",
    "\n": " ",
}


def to_csv(rows: Sequence[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(
        [as_text(cell) if isinstance(cell, str) else cell for cell in row.values()] for row in rows
    )
    return text.getvalue()


def to_markdown(table: Table) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_|<>\[\]&~$])", r"\\\1", text).replace("\n", " ")

    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(map(escape, cells))} |\n"

    rule = ["---" if place < table.text_columns else "---:" for place in range(len(table.columns))]
    return f"{escape(table.caption)}\n\n" + "".join(map(line, [table.columns, rule, *table.rows]))


def to_latex(table: Table) -> str:
    """Needs the booktabs package."""

    def escape(text: str) -> str:
        return text.translate(str.maketrans(_LATEX))

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(escape, cells)) + r" \\"

    columns = "l" * table.text_columns + "r" * (len(table.columns) - table.text_columns)
    head = [r"\begin{table}", rf"\caption{{{escape(table.caption)}}}", rf"\begin{{tabular}}{{{columns}}}"]
    body = [r"\toprule", line(table.columns), r"\midrule", *map(line, table.rows), r"\bottomrule"]
    return "\n".join([*head, *body, r"\end{tabular}", r"\end{table}", ""])
