"""Which of a table's columns could be the predictions: stages, five probabilities, or both."""

import re
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from preprocessing._support.text_table import fold
from preprocessing.hypnograms.cells import is_number
from preprocessing.hypnograms.codes import named_coding, parse_codes_option
from preprocessing.hypnograms.labels import STAGE_4, label_key, parse_code, parse_stage
from preprocessing.hypnograms.long_tables import heading_key, is_night_heading
from preprocessing.hypnograms.scoring import Unreadable, quote
from preprocessing.hypnograms.tables.columns import Column, Table
from preprocessing.hypnograms.tables.times import TIME_ROLES
from preprocessing.stages import N3, STAGES, UNSCORED

PROBABILITIES = "probabilities"  # as --prediction-column names the five columns together
SUM_TOLERANCE = 0.03  # five numbers with two decimals miss 1 by less

_PROGRAM_WORDS = re.compile(
    r"\w*pred\w*|y?hat|auto\w*|model\w*|algo\w*|machine|network|net|ai|output|estimated?|hypothesis|device"
    r"|yasa|gssc|usleep|utime|pops|luna|hypnolab"
)
_EXPERT_WORDS = re.compile(
    r"y?true|\w*truth|experts?|manual|human|hum|visual|ref|reference|targets?|gold|gt|actual|observed|obs"
    r"|prior\d*|consensus|scorer\d*|rater\d*|technician|tech\d*"
)
_AFFIX = "(?:probabilities|probability|probas?|probs?|pred|pp|p|confidence|conf|scores?|softmax|class|stage)*"
_PROBABILITY = re.compile(rf"{_AFFIX}(w|wake|n[123]|nrem[123]|r|rem|[0-4]){_AFFIX}")
_NO_STAGES = re.compile(r"fold|split|seed|flag|inc|disc\d*|correct|cycle|age|sex|chan(nel)?|conf\w*|prob\w*")
_MISSING = ("", "na", "n/a", ".", "-", "?")
_MOST_LABELS = 200
_FEWEST_CLASSES = 3
_SAME_SHARE = 0.98


class Whose(Enum):
    """What a name says of the stages under it."""

    PROGRAM = auto()
    EXPERT = auto()
    UNSAID = auto()


@dataclass(frozen=True)
class Candidate:
    """Stages that could be the predictions."""

    name: str  # as --prediction-column takes it
    whose: Whose
    table: Table
    column: Column | None  # None where the stages are those of the highest probability
    probability_columns: tuple[Column, ...] = ()  # in the file's order


def judge_name(name: str) -> Whose:
    words = re.findall("[a-z0-9]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    # The last word decides, as in predictions/night1_TRUE.npy.
    for word in reversed(words):
        if _EXPERT_WORDS.fullmatch(word):
            return Whose.EXPERT
        if _PROGRAM_WORDS.fullmatch(word):
            return Whose.PROGRAM
    return Whose.UNSAID


def is_header(cells: list[str]) -> bool:
    """Whether a row heads a table of several nights, or one of probabilities."""
    stages = [_read_probability_heading(cell) for cell in cells if parse_code(cell) is None]
    has_probabilities = len(set(stages) - {None}) == len(list(filter(None, stages))) == len(STAGES)
    return has_probabilities or (len(cells) > 1 and any(map(is_night_heading, cells)))


def list_candidates(part: str, table: Table) -> list[Candidate]:
    """All that holds stages in one table, whoever gave them. `part` is its sheet's or variable's name."""
    table = _without_numbered_header(table)
    probability_columns = _find_probability_columns(table)
    others = [column for column in table.columns if column not in probability_columns]
    candidates = []
    for column in others:
        if _holds_stages(column) or (len(table.columns) == 1 and len(column.counts) <= _MOST_LABELS):
            name = column.name or str(column.number)
            if part and not column.name and len(table.columns) == 1:
                name = part
            whose = judge_name(f"{part} {column.name}")
            candidates.append(Candidate(name, whose, table, column, probability_columns))
    if probability_columns:
        whose = Whose.EXPERT if judge_name(part) is Whose.EXPERT else Whose.UNSAID
        candidates.append(Candidate(part or PROBABILITIES, whose, table, None, probability_columns))
    return candidates


def narrow_by_names(candidates: list[Candidate]) -> list[Candidate]:
    """Those that the headings leave open."""
    left = [candidate for candidate in candidates if candidate.whose is not Whose.EXPERT]
    left = [candidate for candidate in left if candidate.whose is Whose.PROGRAM] or left
    for candidate in left:
        if candidate.column and candidate.probability_columns and _follows_probabilities(candidate):
            return [other for other in left if other is candidate or other.whose is Whose.PROGRAM]
    return left


def list_score_columns(table: Table) -> list[Column]:
    """Columns of fractions, if they are enough to be one for each class."""
    numeric = [column for column in table.columns if column.role is None and _holds_numbers(column)]
    found = [column for column in numeric if any(column.cells) and _holds_fractions(column)]
    return found if len(found) >= _FEWEST_CLASSES else []


def advise_on_scores(columns: list[Column]) -> str:
    titles = ", ".join(column.title for column in columns[:10])
    headings = ", ".join(f"p_{stage}" for stage in STAGES)
    return (
        f"If the columns {titles} are a model's scores, give them as five probabilities under the headings "
        f"{headings}; logits need a softmax first."
    )


def read_probabilities(candidate: Candidate, codes: str | None, notes: list[str]) -> np.ndarray:
    """`[rows, 5]` in the order of STAGES. A row without a prediction is all zeros."""
    columns = candidate.probability_columns
    values = np.column_stack([_read_numbers(candidate.table, column) for column in columns])
    is_missing = np.isnan(values)
    is_empty = is_missing.all(axis=1) | (values == 0).all(axis=1)
    values[is_empty] = 0
    wrong = ~np.isfinite(values) | (values < 0)
    if wrong.any():
        row, at = np.argwhere(wrong)[0]
        raise _refuse_cell(candidate.table, columns[at], row)
    sums = values.sum(axis=1)
    # Percentages sum to 100, and U-Time's vote to the number of its channels.
    total = 1
    if not is_empty.all():
        total = max(1, round(np.median(sums[~is_empty])))
    strays = ~is_empty & (np.abs(sums / total - 1) > SUM_TOLERANCE)
    if strays.any():
        row = strays.argmax()
        raise Unreadable(
            f"has probabilities that sum to {sums[row]:.3g} on line {candidate.table.lines[row]}. Those of "
            "an epoch must sum to 1; scores and logits need a softmax first."
        )
    if total > 1:
        notes.append(f"Each epoch's probabilities sum to {total}, and were divided by that.")
    values /= np.where(is_empty, 1, sums)[:, None]
    ordered = np.empty_like(values)
    ordered[:, list(name_probability_columns(candidate, codes).values())] = values
    return ordered


def name_probability_columns(candidate: Candidate, codes: str | None) -> dict[str, int]:
    """For each column of probabilities, the label by which --prediction-codes knows it, and its stage."""
    labels = [
        _read_probability_heading(column.name) or str(at)
        for at, column in enumerate(candidate.probability_columns)
    ]
    meanings = {label: int(label) if label.isdecimal() else STAGES.index(label) for label in labels}
    if codes is None:
        return meanings
    given = parse_codes_option(codes)
    by_name = {parse_stage(key): stage for key, stage in given.items()}
    for at, label in enumerate(labels):
        if label.isdecimal():
            meanings[label] = given.get(label, UNSCORED)
        elif meanings[label] in by_name:
            meanings[label] = by_name[meanings[label]]
        elif candidate.column is None:  # numbers then count the columns from the left
            meanings[label] = given.get(str(at), meanings[label])
    if sorted(meanings.values()) != list(range(len(STAGES))):
        example = ",".join(f"{label}={name}" for label, name in zip(labels, STAGES, strict=True))
        raise Unreadable(
            f'has five columns of probabilities, so --codes must give each stage to one, as in "{example}".'
        )
    return meanings


def _read_probability_heading(heading: str) -> str | None:
    """The name of its stage, or its class's number."""
    found = _PROBABILITY.fullmatch(heading_key(heading))
    if not found:
        return None
    stage = parse_stage(found[1])
    return found[1] if stage is None else STAGES[stage]


def _find_probability_columns(table: Table) -> tuple[Column, ...]:
    headed = [column for column in table.columns if _read_probability_heading(column.name)]
    headed = [column for column in headed if _holds_numbers(column)]
    labels = [str(_read_probability_heading(column.name)) for column in headed]
    for wanted in (sorted(STAGES), list("01234")):
        if sorted(label for label in labels if label in wanted) == wanted:
            return tuple(column for column, label in zip(headed, labels, strict=True) if label in wanted)
    if len(set(labels) & set(STAGES)) >= 3:
        raise Unreadable(
            f"has probabilities under {', '.join(column.title for column in headed[:10])}. Give one column "
            f"for each of {', '.join(STAGES)}, or none."
        )
    # A matrix without a header, perhaps after a column that numbers its rows.
    last = table.columns[-len(STAGES) :]
    is_matrix = len(table.columns) in (5, 6) and not any(column.name for column in table.columns)
    if is_matrix and all(map(_holds_numbers, last)) and all(map(_holds_fractions, last)):
        return tuple(last)
    return ()


def _without_numbered_header(table: Table) -> Table:
    """pandas heads the columns of a matrix 0 to 4, which looks like a row of it."""
    first_row = [column.cells[0] for column in table.columns if not column.name]
    if first_row[-len(STAGES) :] == list("01234") and len(table.lines) > 1:
        return table.select(range(1, len(table.lines)))
    return table


def _holds_numbers(column: Column) -> bool:
    cells = [cell for cell in column.cells[:1000] if cell.lower() not in _MISSING]
    return (
        sum(re.match(r"[-+]?([\d.,]|nan|inf)", cell.lower()) is not None for cell in cells) >= len(cells) / 2
    )


def _holds_fractions(column: Column) -> bool:
    """Whether it holds more than the whole numbers that stages and times are."""
    codes = {parse_code(cell) for cell in column.cells[:1000]}
    return None in codes or codes <= {0, 1}


def _holds_stages(column: Column) -> bool:
    if is_night_heading(column.name) or len(column.counts) > _MOST_LABELS or not any(column.cells):
        return False
    whose = judge_name(column.name)
    is_titled = column.role in ("stage", "event") or whose is not Whose.UNSAID
    if column.named:
        return is_titled or (column.named > len(column.cells) / 4 and len(column.counts) > 1)
    last_word = re.split("[^a-z0-9]+", fold(column.name).strip())[-1]
    if column.role in (*TIME_ROLES, "date") or _NO_STAGES.fullmatch(last_word):
        return False
    if not column.is_coded:  # labels that --codes may explain
        has_numbers = any(map(is_number, column.counts))
        return "pred" in fold(column.name) and len(column.counts) > 1 and not has_numbers
    codes = {parse_code(cell) for cell in column.counts} - {None}
    if is_titled:
        return len(codes) > 1 or column.role == "stage" or "pred" in fold(column.name)
    changes = sum(one != other for one, other in pairwise(column.cells))
    return codes <= set(range(-3, 10)) and 3 <= len(codes) <= changes


def _follows_probabilities(candidate: Candidate) -> bool:
    """Whether a column of stages is the program's own reading of the probabilities beside it."""
    column = candidate.column
    headings = [other.name for other in candidate.table.columns]
    if column is None:
        return False
    if column.name == "stage" and headings[:4] == ["epoch", "onset_s", "stage", "confidence"]:  # our own
        return True
    try:
        likeliest = read_probabilities(replace(candidate, column=None), None, []).argmax(axis=1)
    except Unreadable:
        return False
    usual = named_coding("aasm")
    meanings = {label: usual.get(label_key(label), parse_stage(label)) for label in column.counts}
    stages = np.array([UNSCORED if meanings[cell] is None else meanings[cell] for cell in column.cells])
    stages[stages == STAGE_4] = N3
    staged = stages != UNSCORED
    return bool(staged.any() and np.mean(stages[staged] == likeliest[staged]) >= _SAME_SHARE)


def _read_numbers(table: Table, column: Column) -> np.ndarray:
    """NaN stands for an empty cell. A cell that says NaN is refused."""
    values = np.full(len(column.cells), np.nan)
    for row, cell in enumerate(column.cells):
        if cell.lower() in _MISSING:
            continue
        try:
            values[row] = float(cell.replace(",", ".").replace("−", "-").removesuffix("%"))
        except ValueError:
            raise _refuse_cell(table, column, row) from None
        if cell.lower().endswith("nan"):
            raise _refuse_cell(table, column, row)
    return values


def _refuse_cell(table: Table, column: Column, row: int) -> Unreadable:
    return Unreadable(
        f"has {quote(column.cells[row])} on line {table.lines[row]}, column {column.title}, which is not a "
        "probability. Each must be a finite number from 0 to 1; logits need a softmax first. For an epoch "
        "without a prediction, leave all five empty or 0."
    )
