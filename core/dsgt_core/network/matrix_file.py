"""Read a square matrix of weights, with or without names on its rows and columns."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from dsgt_core.arrays import Floats
from dsgt_core.errors import InputError
from dsgt_core.names import listing
from dsgt_core.network.cells import Row, as_label, content_lines, split_rows

MAX_MATRIX_AGENTS = 2_000
_DECIMAL = r"(?:[0-9]{1,40}(?:\.[0-9]{0,80})?|\.[0-9]{1,80})(?:[eE][+-]?[0-9]{1,3})?"
_NUMBER = re.compile(rf"=?([+-]?{_DECIMAL})(?: ?/ ?({_DECIMAL})| ?(%))?")
_SPELLINGS = str.maketrans({",": ".", "−": "-", "⁄": "/"})
_OPENING = re.compile(r"^\s*(?:\w+\s*=\s*)?\[[\s\[]*")


@dataclass(frozen=True, eq=False)
class Matrix:
    """Weights as a file gives them."""

    values: Floats
    rounding: Floats  # How far each value may be from the one it was rounded from.
    labels: list[str] | None  # Of the rows, and of the columns in the same order.
    lines: list[int]


def read_matrix(path: Path, text: str) -> Matrix:
    """Parse the file. An empty cell is 0."""
    lines = [(number, _unbracketed(line)) for number, line in content_lines(text)]
    rows = split_rows(path, lines[: 2 * MAX_MATRIX_AGENTS])
    if len(lines) > 2 * MAX_MATRIX_AGENTS or any(
        len(row.cells) > 2 * MAX_MATRIX_AGENTS for row in rows
    ):
        raise _too_large(path)
    header, rows = _below_header(path, _trimmed(rows))
    labels, rows = _without_labels(rows)
    _check_square(path, rows)
    numbers = _numbers(path, rows, first_column=2 if labels else 1)
    values = np.array([[numbers[cell] for cell in row.cells] for row in rows])
    titles = [as_label(cell) for cell in header[-len(rows) :]]
    if labels and sorted(titles) == sorted(labels):
        values = values[:, [titles.index(label) for label in labels]]
    elif len(set(titles) - {""}) == len(rows):
        labels = _better_labels(path, labels, titles)
    decimals = {number for cell, number in numbers.items() if "/" not in cell}
    return Matrix(values, _rounding(values, decimals), labels, [row.line for row in rows])


def _unbracketed(line: str) -> str:
    """A row as NumPy, JSON or MATLAB prints it, without the brackets."""
    opened = _OPENING.sub("", line)
    return opened.rstrip("],; \t") if opened.rstrip(",; \t").endswith("]") else opened


def _better_labels(path: Path, labels: list[str] | None, titles: list[str]) -> list[str]:
    """The rows' names or else the columns'. Two lists of names that partly agree hide a typo."""
    if labels is None or _counts(labels):
        return titles
    if not _counts(titles) and not set(labels).isdisjoint(titles):
        raise InputError(
            f"{path} names its rows {listing(labels)} but its columns {listing(titles)}. "
            "Give both the same names."
        )
    return labels


def _numbers(path: Path, rows: list[Row], first_column: int) -> dict[str, float]:
    """The value of each distinct cell."""
    numbers: dict[str, float] = {}
    for line, cells in rows:
        for cell in dict.fromkeys(cells):
            number = numbers[cell] if cell in numbers else _number(cell)
            if number is None:
                raise InputError(
                    f"{path}, line {line}, column {cells.index(cell) + first_column}: "
                    f"{cell[:40]!r} is not a weight. Write a number, such as 0.25 or 1/4."
                )
            numbers[cell] = number
    return numbers


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} passes the limit of {MAX_MATRIX_AGENTS:,} rows for a matrix of weights. List the "
        "links in a topology.graph_file instead, and let topology.weights choose the weights."
    )


def _number(cell: str) -> float | None:
    found = _NUMBER.fullmatch(cell.translate(_SPELLINGS) or "0")
    if not found:
        return None
    divisor = 100 if found[3] else float(found[2] or 1)
    return value if divisor and math.isfinite(value := float(found[1]) / divisor) else None


def _trimmed(rows: list[Row]) -> list[Row]:
    """Without the columns that are empty throughout, as a spreadsheet leaves them."""
    filled = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    return [
        Row(line, [cell for column, cell in enumerate(cells) if column in filled])
        for line, cells in rows
    ]


def _are_ids(cells: list[str]) -> bool:
    """Whether the cells are whole numbers, all different."""
    return len({label for label in map(as_label, cells) if label.isdigit()}) == len(cells)


def _counts(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    labels = [as_label(cell) for cell in cells]
    return any(labels == [str(n + first) for n in range(len(cells))] for first in (0, 1))


def _below_header(path: Path, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The last row of words or column numbers above the weights, and the rows of weights."""
    header: list[str] = []
    for place, (_, cells) in enumerate(rows):
        numbers = [_number(cell) for cell in cells if cell]
        words = sum(number is None for number in numbers)
        left = len(rows) - place - 1
        titles = cells if _number(cells[0] or "corner") is not None else cells[1:]
        numbered = len(titles) == left > 1 and _are_ids(titles)
        if not (words > len(numbers) / 2 or numbered):
            return header, rows[place:]
        header = cells
    raise InputError(f"{path} holds no weights. Give it a row of n numbers for each of n agents.")


def _without_labels(rows: list[Row]) -> tuple[list[str] | None, list[Row]]:
    """Take off a first column that names or numbers the rows."""
    first = [row.cells[0] for row in rows]
    named = all(_number(cell) is None for cell in first) and len(set(first)) == len(rows)
    if named or (len(rows[0].cells) == len(rows) + 1 and _are_ids(first)):
        return [as_label(cell) for cell in first], [Row(line, cells[1:]) for line, cells in rows]
    return None, rows


def _check_square(path: Path, rows: list[Row]) -> None:
    if len(rows) > MAX_MATRIX_AGENTS:
        raise _too_large(path)
    for line, cells in rows:
        if len(cells) != len(rows):
            raise InputError(
                f"{path} is not a square matrix: it has {len(rows)} rows, but line {line} has "
                f"{len(cells)} entries. Give each agent one row and one column, and use semicolons "
                "between numbers with decimal commas. A list of links belongs in "
                "topology.graph_file."
            )


def _rounding(values: Floats, written: set[float]) -> Floats:
    """Half a unit in the last place, be it fixed by decimals or by significant digits.

    The longest number sets the precision, since 0.250 is often saved as 0.25, and trailing zeros
    say nothing, since 0.33 is often saved as 0.330000. At least two decimals are taken as given.
    """
    decimals = digits = 2
    for number in written:
        _, figures, exponent = Decimal(f"{number:.7g}").as_tuple()
        decimals, digits = max(decimals, -int(exponent)), max(digits, len(figures))
    rounding = np.zeros_like(values)
    magnitudes = np.ceil(np.log10(values[values > 0].clip(max=1)))
    rounding[values > 0] = 0.5 * 10.0 ** np.maximum(-decimals, magnitudes - digits)
    return rounding
