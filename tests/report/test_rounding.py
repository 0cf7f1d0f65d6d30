import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.report.rounding import difference, percent, rounded, with_uncertainty


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (12.34567, 0.0523, "12.346 ± 0.052 m³/s"),
        (12.34567, 1.9, "12.35 ± 1.9 m³/s"),
        (0.000412345, 0.00000123, "0.0004123 ± 0.0000012 m³/s"),
        (123456.7, 2345.0, "123457 ± 2345 m³/s"),
        (9.99996, 0.0996, "10.00 ± 0.10 m³/s"),
        (-3.14159, 0.0002, "-3.14159 ± 0.00020 m³/s"),
        (0.0, 0.013, "0.000 ± 0.013 m³/s"),
        (2.5, None, "2.500 m³/s"),
        (2.5, math.nan, "2.500 m³/s"),
        (None, 0.1, "–"),
        (math.inf, 0.1, "–"),
    ],
)
def test_value_is_rounded_to_its_uncertainty_but_to_four_digits_at_least(value, uncertainty, text):
    assert with_uncertainty(value, uncertainty, "m³/s") == text


@given(st.floats(-1e300, 1e300), st.none() | st.floats(0, 1e300))
def test_text_is_short_and_reads_back_to_four_digits(value, uncertainty):
    text = rounded(value, uncertainty)
    assert float(text) == pytest.approx(value, rel=5.001e-4, abs=0)
    assert len(text) <= 20


def test_percent():
    assert percent(0.05, -10) == "0.50 %"
    assert percent(0.05, 10, signed=True) == "+0.50 %"
    assert percent(0.05, 0) == percent(None, 1) == percent(1, None) == "–"


def test_difference_has_the_decimals_of_its_uncertainty():
    assert difference(-0.0003248, 0.00321) == "-0.0003 ± 0.0032"
    assert difference(-0.0000088, 0.0057) == "+0.0000 ± 0.0057"
    assert difference(None, 0.1) == "–"
