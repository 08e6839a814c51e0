"""Rows of text cells as people lay them out: a title above, empty rows between, a total below."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dsgt_core.errors import InputError
from dsgt_core.tables.cells import Cells
from dsgt_core.tables.columns import TableReader
from dsgt_core.tables.numerals import parse_number
from dsgt_core.tables.request import Request
from dsgt_core.tables.spelling import counted, name_key, quote, tidy
from dsgt_core.tables.table import Table

Row = Sequence[str]

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean):?")


def extent(row: Row) -> int:
    """The number of cells up to the last that is not empty."""
    return next((place for place in range(len(row), 0, -1) if row[place - 1].strip()), 0)


def has_landmark(row: Row, request: Request) -> bool:
    """Whether a row names a column that the header must have."""
    return not request.landmarks().isdisjoint(map(name_key, row))


def find_header(head: Sequence[Row], request: Request, origin: str) -> int:
    """The position of the header among the first rows. A title is narrower than the table."""
    extents = [extent(row) for row in head]
    if not any(extents):
        raise InputError(f"{origin} is empty.")
    usual = Counter(filter(None, reversed(extents))).most_common(1)[0][0]
    wide = [place for place, width in enumerate(extents) if width >= usual]
    for place in [*wide, *range(len(head))]:
        if has_landmark(head[place], request):
            return place
    if not _has_words(head[wide[0]]):
        raise InputError(f"{origin} has no header. Add a first row that names the columns.")
    return wide[0]


def _has_words(row: Row) -> bool:
    return any(cell.strip() and math.isnan(parse_number(cell, ".")) for cell in row)


def _recurs(label: str, table: Table) -> bool:
    """Whether a word is a value in more than one row."""
    return any(
        np.sum(column.cells == column.values.index(label)) > 1
        for column in (*table.columns, table.target)
        if column and column.values and label in column.values
    )


class GridReader:
    """Reads the rows below a header."""

    def __init__(self, header: Row, request: Request, origin: str, usual_mark: str | None) -> None:
        self.columns = TableReader(header, request, origin, usual_mark)
        self.header = header
        self._origin = origin
        self._extent = extent(header)
        # Joined files repeat their header. One of bare numbers could be data, though.
        self._repeated = header if _has_words(header) else None
        self._last: tuple[int, Row] = (0, [""])

    def add(self, rows: Iterable[tuple[int, Row]]) -> None:
        """Take a batch of numbered rows, skipping those that hold no data."""
        width = len(self.header)
        kept = {
            number: row if len(row) == width else self._fit(number, row)
            for number, row in rows
            if extent(row) and row != self._repeated and not self._is_remark(row)
        }
        if kept:
            rows_kept = list(kept.values())
            self.add_columns(
                dict(enumerate(zip(*rows_kept, strict=True))), list(kept), rows_kept[-1]
            )

    def add_columns(self, columns: Mapping[int, Cells], numbers: Sequence[int], last: Row) -> None:
        """Take a batch that is known to be all data, and its last row as written."""
        self.columns.add(columns, numbers)
        self._last = numbers[-1], last

    def finish(self, rows_above: Sequence[Row]) -> Table:
        """The whole table."""
        skipped = sum(extent(row) > 0 for row in rows_above)
        notes = [f"skipped {counted(skipped, 'row')} above the header."] if skipped else []
        table = self.columns.finish(notes)
        number, row = self._last
        label = next(filter(None, map(tidy, row)), "")
        if _TOTAL.fullmatch(label.casefold()) and not _recurs(label, table):
            raise InputError(
                f"{self._origin}, row {number}: {quote(label)} marks a summary, which would be "
                "taken for data. Delete the row or, if it is data, move it up."
            )
        return table

    def _is_remark(self, row: Row) -> bool:
        return len(row) == 1 < self._extent and row[0].startswith(("#", "```", "\x1a"))

    def _fit(self, number: int, row: Row) -> Row:
        """Add or remove empty cells at the end. Any other difference may have shifted cells."""
        if len(row) < self._extent or extent(row) > self._extent:
            raise InputError(
                f"{self._origin}, row {number}: {counted(len(row), 'cell')} where the header has "
                f"{self._extent}. Mend the row; a cell that holds the separator needs quotes."
            )
        return [*row[: self._extent], *[""] * (len(self.header) - self._extent)]
