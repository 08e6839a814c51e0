"""Tables for the terminal, which read the same in a pipe and at any width."""

from collections.abc import Sequence

from rich.cells import cell_len

from dsgt.report.figures import UNKNOWN
from dsgt_core.names import printable


def aligned(rows: Sequence[Sequence[str]], indent: str = "") -> str:
    """Rows of equal length as lines, each column as wide as its widest cell."""
    cells = [["-" if cell == UNKNOWN else printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "   ".join(
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        )
        for row in cells
    )
    return "\n".join(indent + line.rstrip() for line in lines)
