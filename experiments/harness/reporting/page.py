"""Reports as plain data, and as one HTML file that opens offline. All text is escaped."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import matplotlib.figure


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    text_columns: int = 1  # the first so many are aligned left, and the rest are numbers
    notes: Sequence[str] = ()  # stand under the table, in every format
    best: Collection[tuple[int, int]] = ()  # the row and column of each cell that is set in bold


@dataclass(frozen=True)
class Picture:
    image: bytes
    caption: str
    media_type: str = "image/png"

    @classmethod
    def of(cls, figure: matplotlib.figure.Figure, caption: str, *, dpi: int = 110) -> Picture:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show such a name whole
            figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
        return cls(buffer.getvalue(), caption)

    @property
    def uri(self) -> str:
        return f"data:{self.media_type};base64,{base64.b64encode(self.image).decode()}"

    def _repr_png_(self) -> bytes | None:
        return self.image if self.media_type == "image/png" else None


Item = str | list[str] | Table | Picture


@dataclass(frozen=True)
class Section:
    """Its items are paragraphs (str), bulleted lists (list of str), tables and figures."""

    title: str
    items: Sequence[Item]
    in_terminal: bool = False
    folded: bool = False  # closed until clicked


def render_page(
    title: str, sections: Sequence[Section], *, subtitle: str = "", caveats: Sequence[str] = ()
) -> str:
    """The caveats stand above everything else. A section without items is left out."""
    import jinja2  # here, so that --help does not wait for it

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.tests["table"] = lambda item: isinstance(item, Table)
    environment.tests["figure"] = lambda item: isinstance(item, Picture)
    template = environment.get_template("page.html")
    page = template.render(title=title, sections=sections, subtitle=subtitle, caveats=caveats)
    return page.encode(errors="replace").decode()  # a file's name may not be Unicode
