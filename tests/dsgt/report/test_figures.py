import pytest

from dsgt.report.figures import duration, figure, size


@pytest.mark.parametrize(
    ("write", "value", "text"),
    [
        (figure, 1234567, "1,234,567"),
        (figure, 999.7, "1,000"),
        (figure, 0.0, "0"),
        (figure, -0.012345, "-0.0123"),
        (figure, 0.005512, "5.51e-3"),
        (figure, 1.7e308, "1.70e308"),
        (figure, float("inf"), "inf"),
        (figure, float("nan"), "–"),
        (size, 999, "999 B"),
        (size, 999_600, "1 MB"),
        (duration, 0.004, "4 ms"),
        (duration, 119.0, "119 s"),
        (duration, 9000, "2.5 h"),
    ],
)
def test_numbers_read_as_people_write_them(write, value, text):
    assert write(value) == text
