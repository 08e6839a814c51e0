"""Notice columns that name rows rather than describe them."""

from dataclasses import replace

import numpy as np

from dsgt_core.errors import InputError
from dsgt_core.tables.request import Request, Want
from dsgt_core.tables.spelling import quote
from dsgt_core.tables.table import Column, Table

_FEWEST_ROWS = 20  # In fewer, anything may differ from row to row by chance.


def check_for_ids(table: Table, request: Request) -> Table:
    """Refuse text that hardly repeats, before it leaves the site, and note a row counter."""
    if table.rows < _FEWEST_ROWS:
        return table
    unsure = [at for at in table.columns if request.want(at.name, is_target=False) is Want.EITHER]
    for column in unsure:
        if len(column.values or ()) > 0.9 * table.rows:
            raise InputError(
                f"{table.origin}: column {quote(column.name)} has different text in nearly every "
                "row, like an id. Leave it out with `ignore`, or list it in `categorical`."
            )
    if request.features is None and (counter := next(filter(_counts_rows, unsure), None)):
        note = f"column {quote(counter.name)} counts the rows. If it is an id, list it in `ignore`."
        return replace(table, notes=(*table.notes, note))
    return table


def _counts_rows(column: Column) -> bool:
    return column.values is None and bool(np.all(np.diff(column.cells) == 1))
