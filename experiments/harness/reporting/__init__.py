"""Tables, plots and pages, for the terminal and for HTML.

The names here, with the modules `terminal` and `plots`, are all that is needed to show something. The other
modules turn a run's folds into its results and its report.
"""

from experiments.harness.reporting.page import Item, Picture, Section, Table, render_page
from experiments.harness.reporting.spelling import (
    MISSING,
    name_metric,
    spell_interval,
    spell_number,
    spell_score,
    spell_spread,
)

__all__ = [
    "MISSING",
    "Item",
    "Picture",
    "Section",
    "Table",
    "name_metric",
    "render_page",
    "spell_interval",
    "spell_number",
    "spell_score",
    "spell_spread",
]
