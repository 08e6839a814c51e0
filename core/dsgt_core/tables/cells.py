"""Turn one column's cells, a batch at a time, into numbers or into codes for text."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsgt_core.arrays import Array, Floats
from dsgt_core.errors import InputError
from dsgt_core.tables.limits import MAX_MAGNITUDE, MAX_VALUE_CHARACTERS, MAX_VALUES
from dsgt_core.tables.numerals import evident_mark, is_ambiguous, parse_number, parse_numbers
from dsgt_core.tables.request import Want
from dsgt_core.tables.spelling import is_missing, name_key, quote, spell_value, tidy
from dsgt_core.tables.table import ABSENT, Column, Gap

Cells = Sequence[str] | Array  # Text as it stands in a file, or numbers that it stores as such.

# Several spellings may come to one value.
_MAX_SPELLINGS = 4 * MAX_VALUES
# Amounts, percentages, dates and times: quantities, which one-hot encoding would waste.
_QUANTITY = re.compile(
    r"[(+−-]?[$€£¥₹] ?[+−-]?\d[\d.,' ]*\)?|[+−-]?\d[\d.,' ]*[$€£¥₹%-]|\(\d[\d.,' ]*\)"
    r"|\d{1,4}([-/.])\d\d?\1\d{2,4}([ T].*)?|\d\d?:\d\d(:\d\d)?"
)


class ColumnReader:
    """Keeps a column as numbers and, while it has few spellings, as text: the end tells which."""

    def __init__(self, name: str, want: Want, origin: str) -> None:
        self.name = tidy(name)
        self.mark: str | None = None  # The decimal mark that the column's own cells show.
        self._want = want
        self._origin = origin
        self._where = f"{origin}: column {quote(self.name)}"
        # These grow in place, so a long column is never held twice.
        self._numbers = array("d")
        self._codes = array("h")
        self._first_rows: dict[str, int] | None = {}  # By spelling; None once there are too many.
        self._words = 0  # Cells that are neither numbers nor missing.
        self._first_word = ""
        self._first_gap: Gap | None = None
        self._guesses: dict[str | None, Gap] = {}  # The first ambiguous cell read under each mark.

    @property
    def takes_numbers(self) -> bool:
        """Whether the text of a cell that is a plain number can no longer matter."""
        return self._first_rows is None and self.mark is not None

    def observe(self, cells: Cells) -> None:
        """Look for the decimal mark in cells that are about to be added."""
        if self.mark is None and not isinstance(cells, np.ndarray):
            self.mark = evident_mark(cells)

    def add(self, cells: Cells, rows: Sequence[int], fallback_mark: str | None) -> None:
        """Take the next cells. `fallback_mark` is for a column that has not shown its own."""
        if isinstance(cells, np.ndarray):
            self._first_rows = None
            numbers: Floats = cells.astype(np.float64)
        else:
            if self.mark is None:
                self._note_guess(cells, rows, fallback_mark)
            self._add_spellings(cells, rows)
            numbers = parse_numbers(cells, self.mark or fallback_mark or ".")
        self._note_gaps(numbers, cells, rows)
        numbers += 0.0  # Turns -0 into 0, which fingerprints would tell apart.
        self._numbers.frombytes(numbers.tobytes())
        is_wordy = self._want is not Want.NUMBERS and self._words > 0.9 * len(self._numbers)
        if is_wordy and self._first_rows is None:
            raise self._too_many_values()

    def finish(self, fallback_mark: str | None) -> Column:
        """The whole column."""
        numbers = np.frombuffer(self._numbers, dtype=np.float64)
        if self._want in (Want.NUMBERS, Want.EITHER) and self._is_truth():
            return self._as_truth()
        if self._is_text(numbers) and (self._words or self._first_rows is not None):
            return self._as_text()
        self._check_guesses(self.mark or fallback_mark)
        column = Column(self.name, numbers, first_gap=self._first_gap)
        if self._want is Want.NUMBERS and self._words and column.gaps().all():
            raise InputError(
                f"{self._where} holds text, such as {quote(self._first_word)}, where numbers are "
                'needed. Mend it or, for a target of classes, train with kind = "logistic".'
            )
        return column if self._want in (Want.NUMBERS, Want.EITHER) else self._as_values(column)

    def _note_guess(self, cells: Sequence[str], rows: Sequence[int], mark: str | None) -> None:
        if mark not in self._guesses and any(map(is_ambiguous, set(cells))):
            place = next(place for place, cell in enumerate(cells) if is_ambiguous(cell))
            self._guesses[mark] = Gap(rows[place], self.name, cells[place])

    def _check_guesses(self, mark: str | None) -> None:
        for guess, gap in self._guesses.items():
            if mark is None or (guess or ".") != mark:
                raise InputError(
                    f"{self._origin}, row {gap.row}, column {quote(self.name)}: nothing shows "
                    f"whether {quote(gap.cell)} has decimals or thousands. "
                    'Set `decimal` to the decimal mark, "." or ",".'
                )

    def _add_spellings(self, cells: Sequence[str], rows: Sequence[int]) -> None:
        if self._first_rows is None:
            return
        for cell, row in dict(zip(reversed(cells), reversed(rows), strict=True)).items():
            self._first_rows.setdefault(cell, row)
        if len(self._first_rows) > _MAX_SPELLINGS:
            self._first_rows, self._codes = None, array("h")
            return
        codes = {cell: code for code, cell in enumerate(self._first_rows)}
        self._codes.extend([codes[cell] for cell in cells])

    def _note_gaps(self, numbers: Floats, cells: Cells, rows: Sequence[int]) -> None:
        places = np.flatnonzero(~(np.abs(numbers) <= MAX_MAGNITUDE)).tolist()
        if places and self._first_gap is None:
            self._first_gap = Gap(rows[places[0]], self.name, str(cells[places[0]]))
        numbers[places] = np.nan
        if not isinstance(cells, np.ndarray):
            unread = [cells[place] for place in places]
            words = {cell for cell in set(unread) if not is_missing(cell)}
            self._words += sum(cell in words for cell in unread)
            self._first_word = self._first_word or next(filter(words.__contains__, unread), "")

    def _is_truth(self) -> bool:
        words = {name_key(cell) for cell in self._first_rows or () if not is_missing(cell)}
        return bool(words) and words <= {"true", "false"}

    def _as_truth(self) -> Column:
        """True and false are 1 and 0, as they are to NumPy and pandas."""
        text = self._as_text()
        numbers = [float(name_key(value) == "true") for value in text.values or ()]
        return replace(text, cells=np.array([*numbers, np.nan])[text.cells], values=None)

    def _is_text(self, numbers: Floats) -> bool:
        """Text is mostly words. A few words among many different numbers stand for gaps."""
        if self._want in (Want.TEXT, Want.EXACT):
            return True
        present = numbers[~np.isnan(numbers)]
        if self._want is Want.NUMBERS or self._words <= len(present):
            return False
        spellings = [cell for cell in self._first_rows or () if not is_missing(cell)]
        numerals = sum(not np.isnan(parse_number(cell, self.mark or ".")) for cell in spellings)
        return 2 * numerals <= len(spellings)

    def _as_text(self) -> Column:
        if self._first_rows is None:
            raise self._too_many_values()
        exact = self._want is Want.EXACT
        spelt = {
            cell: spell_value(cell) if exact or not is_missing(cell) else ""
            for cell in self._first_rows
        }
        gaps = [(row, cell) for cell, row in self._first_rows.items() if not spelt[cell]]
        gap = Gap(min(gaps)[0], self.name, min(gaps)[1]) if gaps else None
        column = self._coded(list(spelt.values()), np.frombuffer(self._codes, dtype=np.int16))
        if self._want is Want.EITHER:
            self._check_not_quantities(column.values or ())
        return replace(column, first_gap=gap)

    def _as_values(self, column: Column) -> Column:
        numbers, codes = np.unique(column.cells, return_inverse=True)
        if self._want is Want.CLASSES and np.any(numbers % 1 > 0):
            raise InputError(
                f'{self._where} holds fractions, which are not classes. Use kind = "ridge".'
            )
        if len(numbers) > _MAX_SPELLINGS:
            raise self._too_many_values()
        spelt = [
            "" if np.isnan(number) else spell_value(repr(number)) for number in numbers.tolist()
        ]
        return replace(self._coded(spelt, codes), first_gap=column.first_gap)

    def _coded(self, spelt: Sequence[str], codes: Array) -> Column:
        values = sorted(set(spelt) - {""})
        if len(values) > MAX_VALUES:
            raise self._too_many_values()
        if any(len(value) > MAX_VALUE_CHARACTERS for value in values):
            raise InputError(
                f"{self._where} has text longer than {MAX_VALUE_CHARACTERS} characters, which "
                "is no category. Leave the column out with `ignore`."
            )
        places = {value: place for place, value in enumerate(values)}
        recode = np.array([places.get(value, ABSENT) for value in spelt], dtype=np.int16)
        return Column(self.name, recode[codes], tuple(values))

    def _check_not_quantities(self, values: Sequence[str]) -> None:
        quantities = [value for value in values if _QUANTITY.fullmatch(value)]
        if 2 * len(quantities) > len(values):
            raise InputError(
                f"{self._where} holds amounts or dates, such as {quote(quantities[0])}. Save them "
                "as plain numbers, or list the column in `categorical` or `ignore`."
            )

    def _too_many_values(self) -> InputError:
        if self._want is Want.CLASSES:
            remedy = 'To predict a quantity, use kind = "ridge".'
        else:
            remedy = "Leave an id or free text out with `ignore`; save amounts as plain numbers."
        example = f", such as {quote(self._first_word)}" if self._first_word else ""
        return InputError(
            f"{self._where} has more than {MAX_VALUES} different values{example}. {remedy}"
        )
