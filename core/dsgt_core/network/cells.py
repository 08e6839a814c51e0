"""Split the text of an edge list or a matrix into cells, however it was typed or saved."""

import csv
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from dsgt_core.errors import InputError

SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|NAME\?|(?:NULL|NUM|REF|VALUE)!)")
_HASH = rf"(?!{SPREADSHEET_ERROR.pattern})#"
_COMMENT = re.compile(
    rf"""^["'\s]*(?:{_HASH}|%|//|```).*|\s(?:{_HASH}|//)(?:\s.*|[^\W\d].*)?$|^sep=.$"""
)
_SPACED_DECIMAL_COMMAS = re.compile(r"(?:^|\s)[0-9]+,[0-9]+\s+[0-9]|[0-9]\s+[0-9]+,[0-9]+$")
_WHOLE_NUMBER = re.compile(r"[+-]?[0-9]{1,18}(?:[.,][0-9]{1,30})?(?:[eE]\+?[0-9]{1,2})?")
_SAMPLE_LINES = 200


class Row(NamedTuple):
    """The cells of a line that holds any."""

    line: int
    cells: list[str]


def content_lines(text: str) -> list[tuple[int, str]]:
    """Each line's number and text, without comments and empty lines.

    Compatibility forms are folded, so that ½, a no-break space and a full-width digit all read.
    """
    text = unicodedata.normalize("NFKC", text.removesuffix("\x1a"))
    lines = (_COMMENT.sub("", line) for line in text.split("\n"))
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]


def split_rows(path: Path, lines: list[tuple[int, str]]) -> list[Row]:
    """Trimmed cells, split at whatever most lines use. Rows with only empty cells are left out."""
    votes = Counter(_delimiter(line.strip()) for _, line in reversed(lines[:_SAMPLE_LINES]))
    delimiter = max(votes, key=votes.__getitem__, default=" ")
    rows = []
    for number, line in lines:
        try:
            cells = _split(line, delimiter)
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}. Check its quotes.") from None
        if any(cells):
            rows.append(Row(number, cells))
    return rows


def as_label(cell: str) -> str:
    """A node's name. A whole number has one spelling, so that 1, 01 and 1.0e+00 are one node."""
    if _WHOLE_NUMBER.fullmatch(cell) and (value := float(cell.replace(",", "."))).is_integer():
        return str(int(cell) if cell.isdigit() else int(value))
    return cell


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "_", line)
    for delimiter in ";|\t":
        if delimiter in bare and ",\t" not in bare:
            return delimiter
    spaced_numbers = _SPACED_DECIMAL_COMMAS.search(bare)
    return "," if "," in bare and not spaced_numbers else " "


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if line.count('"') % 2:
        raise csv.Error("a quote is left open, and a cell cannot span lines")
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("'") for cell in cells]
