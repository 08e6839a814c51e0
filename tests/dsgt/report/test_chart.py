import re

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dsgt.report.chart import Series, line_chart


def chart_of(values):
    rounds = 20.0 * np.arange(len(values))
    return line_chart("", "", rounds, [Series("", "first", np.array(values, dtype=float))])


def points(chart):
    found = re.findall(r"[ML]([^ ]+) ([^MLh]+)", chart.curves[0].path)
    return [(float(x), float(y)) for x, y in found]


def test_decades_are_evenly_spaced_and_points_sit_on_their_ticks():
    chart = chart_of([100, 1, 1e-2])
    assert points(chart) == [(0, 0), (50, 50), (100, 100)]
    assert chart.y_ticks == [(100, "0.01"), (75, "0.1"), (50, "1"), (25, "10"), (0, "100")]
    assert chart.x_ticks == [(0, "0"), (25, "10"), (50, "20"), (75, "30"), (100, "40")]


def test_negative_values_get_a_linear_axis():
    chart = chart_of([-20, 5, 30])
    assert [y for _, y in points(chart)] == [100, 50, 0]
    assert [label for _, label in chart.y_ticks] == ["-20", "-10", "0", "10", "20", "30"]


def test_a_zero_leaves_a_gap_on_a_logarithmic_axis():
    chart = chart_of([100, 10, 0, 1])
    assert chart.has_gaps
    assert re.findall("[ML]", chart.curves[0].path) == ["M", "L", "M"]


@settings(max_examples=300)
@given(st.lists(st.floats(), min_size=1, max_size=8))
@example([0.0, 0.0])
@example([-1.7e308, 1.7e308])
@example([5e-324, 1.7e308])
@example([1.0, 1.0 + 2e-16])
def test_any_values_stay_inside_the_frame(values):
    chart = chart_of(values)
    assert (chart is None) == (not np.isfinite(values).any())
    if chart:
        assert points(chart)
        assert all(0 <= place <= 100 for point in points(chart) for place in point)
        assert 2 <= len(chart.y_ticks) <= 10
