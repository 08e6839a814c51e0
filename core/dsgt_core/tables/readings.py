"""The two readings of a column, as numbers and as text. Each grows a batch at a time, in place."""

from array import array
from collections.abc import Sequence

import numpy as np

from dsgt_core.arrays import Array, Floats
from dsgt_core.tables.limits import MAX_MAGNITUDE, MAX_VALUES
from dsgt_core.tables.numerals import evident_mark, is_ambiguous, parse_numbers
from dsgt_core.tables.spelling import is_missing
from dsgt_core.tables.table import Gap

Cells = Sequence[str] | Array  # Text as it stands in a file, or numbers that it stores as such.

MAX_SPELLINGS = 4 * MAX_VALUES  # Several spellings may come to one value.


class NumberReading:
    """A column as numbers, with NaN for each cell that is not one."""

    def __init__(self, name: str) -> None:
        self.mark: str | None = None  # The decimal mark that the column's own cells show.
        self.first_gap: Gap | None = None
        self.words = 0  # Cells that are neither numbers nor missing.
        self.first_word = ""
        self._name = name
        self._numbers = array("d")
        self._guesses: dict[str, Gap] = {}  # The first ambiguous cell read under each mark.

    def __len__(self) -> int:
        return len(self._numbers)

    def observe(self, cells: Cells) -> None:
        """Look for the decimal mark in cells that are about to be added."""
        if self.mark is None and not isinstance(cells, np.ndarray):
            self.mark = evident_mark(cells)

    def add(self, cells: Cells, rows: Sequence[int], fallback_mark: str | None) -> None:
        """Take the next cells. `fallback_mark` is for a column that has not shown its own."""
        if isinstance(cells, np.ndarray):
            numbers: Floats = cells.astype(np.float64)
        else:
            mark = self.mark or fallback_mark or "."
            numbers = parse_numbers(cells, mark)
            if self.mark is None and mark not in self._guesses:
                self._note_guess(cells, rows, mark)
        places = np.flatnonzero(~(np.abs(numbers) <= MAX_MAGNITUDE)).tolist()
        if places and self.first_gap is None:
            self.first_gap = Gap(rows[places[0]], self._name, str(cells[places[0]]))
        if not isinstance(cells, np.ndarray):
            self._count_words([cells[place] for place in places])
        numbers[places] = np.nan
        numbers += 0.0  # Turns -0 into 0, which fingerprints would tell apart.
        self._numbers.frombytes(numbers.tobytes())

    def numbers(self) -> Floats:
        """All cells, without a copy. None can be added afterwards."""
        return np.frombuffer(self._numbers, dtype=np.float64)

    def doubtful_cell(self, fallback_mark: str | None) -> Gap | None:
        """A cell like 1.234 that was read under a mark which the whole file does not bear out."""
        mark = self.mark or fallback_mark
        return next((gap for guess, gap in self._guesses.items() if guess != mark), None)

    def _note_guess(self, cells: Sequence[str], rows: Sequence[int], mark: str) -> None:
        if any(map(is_ambiguous, set(cells))):
            place = next(place for place, cell in enumerate(cells) if is_ambiguous(cell))
            self._guesses[mark] = Gap(rows[place], self._name, cells[place])

    def _count_words(self, unread: Sequence[str]) -> None:
        words = {cell for cell in set(unread) if not is_missing(cell)}
        self.words += sum(cell in words for cell in unread)
        self.first_word = self.first_word or next(filter(words.__contains__, unread), "")


class TextReading:
    """A column as its different spellings, and each cell's position among them."""

    def __init__(self) -> None:
        self.first_rows: dict[str, int] = {}  # By spelling.
        self._codes = array("h")

    def add(self, cells: Sequence[str], rows: Sequence[int]) -> bool:
        """Take the next cells, or give up for good because they have too many spellings."""
        for cell, row in dict(zip(reversed(cells), reversed(rows), strict=True)).items():
            self.first_rows.setdefault(cell, row)
        if len(self.first_rows) > MAX_SPELLINGS:
            return False
        codes = {cell: code for code, cell in enumerate(self.first_rows)}
        self._codes.extend([codes[cell] for cell in cells])
        return True

    def present(self) -> list[str]:
        """The spellings that do not mark a missing value."""
        return [cell for cell in self.first_rows if not is_missing(cell)]

    def codes(self) -> Array:
        """Each cell's position in `first_rows`."""
        return np.frombuffer(self._codes, dtype=np.int16)
