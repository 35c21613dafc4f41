import math

import pandas as pd
import pytest

from emameasure._output.number_format import bounded, labels, number
from emameasure._output.report import apa


@pytest.mark.parametrize(
    ("value", "plain", "without_zero"),
    [
        (0.456, "0.46", ".46"),
        (-0.456, "−0.46", "−.46"),
        (-0.004, "0.00", ".00"),
        (0.999, "1.00", "1.00"),
        (10.5, "10.50", "10.50"),
        (-1234.5, "−1,234.50", "−1,234.50"),
        (math.nan, "—", "—"),
    ],
)
def test_numbers(value, plain, without_zero):
    assert (number(value), bounded(value)) == (plain, without_zero)


@pytest.mark.parametrize(
    ("p", "text"),
    [
        (0.0, "< .001"),
        (0.00099, "< .001"),
        (0.001, "= .001"),
        (0.0372, "= .037"),
        (0.0497, "= .0497"),
        (0.049996, "= .049996"),
        (0.0503, "= .050"),
        (0.9999, "> .999"),
    ],
)
def test_p_values(p, text):
    assert apa.p_clause(p).unescape().replace("\xa0", " ") == f"<i>p</i> {text}"


@pytest.mark.parametrize(("se", "text"), [(3, "1.23"), (0.12, "1.23"), (0.045, "1.235"), (0.004, "1.2346")])
def test_decimals_follow_the_scale(se, text):
    assert apa.in_points(pd.Series([se]))(1.23456) == text


def test_degrees_of_freedom():
    assert [apa.degrees(df) for df in (100.0, 20.64, 3087)] == ["100", "20.6", "3087"]


def test_lists_have_the_serial_comma_and_escape_their_names():
    lists = [apa.series(["a", "<b>", "c&"][:count]) for count in (1, 2, 3)]
    assert lists == ["a", "a and &lt;b&gt;", "a, &lt;b&gt;, and c&amp;"]


def test_shortened_names_stay_apart():
    assert labels(["x" * 40 + "a", "x" * 40 + "b"], 10) == ["xxxx…xxxxa", "xxxx…xxxxb"]
    assert len(set(labels([f"{'x' * 40}{n}{'x' * 40}" for n in range(3)], 10))) == 3
    assert labels(["悲" * 6, "a\x01b"], 8) == ["悲…悲悲", "a b"]
