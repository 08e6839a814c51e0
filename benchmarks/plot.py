"""The page's picture: a panel of bars for each row that has one."""

import textwrap
from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from benchmarks.findings import Findings, number

_COLUMNS = 3
_OURS, _THEIRS = "#0072b2", "#a6a6a6"


def draw(rows: Iterable[Findings], path: Path) -> None:
    """Write the picture as a PNG."""
    panels = [(row.work, row.bars) for row in rows if row.bars and row.bars.values]
    lines = max(-(-len(panels) // _COLUMNS), 1)
    layout = ConstrainedLayoutEngine(h_pad=0.15, w_pad=0.12)
    figure = Figure(figsize=(13, 2.7 * lines), layout=layout)
    for position, (work, bars) in enumerate(panels, 1):
        axes = figure.add_subplot(lines, _COLUMNS, position)
        names, values = list(bars.values), list(bars.values.values())
        colours = [_OURS if name.startswith("dsgt") else _THEIRS for name in names]
        drawn = axes.barh(names, values, height=0.6, color=colours)
        axes.bar_label(drawn, list(map(number, values)), padding=3)
        axes.set_title(textwrap.fill(work, 32), loc="left", fontsize=10, fontweight="bold")
        axes.set(xlabel=bars.unit, xticks=[], xlim=(0, 1.25 * max(values)))
        axes.invert_yaxis()
        axes.tick_params(length=0)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
