import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdask import InputError
from rtdask.parsing.formula import Formula

XY = ("x", "y")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x - y/4", 1 + 6 - 0.5),
        ("2^x", 8),
        ("2**x", 8),
        ("1 + x^2*2", 19),  # Python's own ^ would bind last.
        ("-x^2", -9),
        ("2^y^x", 256),
        ("x^-1", 1 / 3),
        ("x^0.5", math.sqrt(3)),
        ("x % 2 + x // 2", 2),
        ("1 < x < 4", 1),
        ("1 < x < 3", 0),
        ("(x > 1) + (y > 1)", 2),
        ("(x == 3) - (y != 2)", 1),
        ("x >= 3 and y <= 1", 0),
        ("x or y", 1),
        ("not x", 0),
        ("min(x, y, 7) + max(x, y)", 5),
        ("where(x > y, 10, 20)", 10),
        ("where(x > 3, log(-1), 5)", 5),
        ("exp(1) + log(x) + sqrt(y)", math.e + math.log(3) + math.sqrt(2)),
        ("sin(pi/2) + cos(0) + tanh(y) + abs(-x)", 5 + math.tanh(2)),
        ("1_000*x + 2.4e1", 3024),
        ("X × 2 − Y²", 2),
        ("x +\n y", 5),
    ],
)
def test_value(text, expected):
    assert Formula.read(text, XY)(x=3, y=2) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("text", ["sqrt(-x) > 0", "not log(-x)", "where(sqrt(-x), 1, 2)", "max(log(-x), 1)"])
def test_what_is_undefined_is_not_hidden(text):
    assert np.isnan(Formula.read(text, XY)(x=3))


@pytest.mark.parametrize(
    ("text", "normal"),
    [
        ("((1.0))+10*( 150<x<350 )", "1 + 10*(150 < x < 350)"),
        ("2*EXP((x-100)**2/5e3)", "2*exp((x - 100)^2/5000)"),
        ("x-(y-1)-(2*y)", "x - (y - 1) - 2*y"),
        ("(-x)^2+-x^2+2^(-y)+(2^x)^y", "(-x)^2 + -x^2 + 2^-y + (2^x)^y"),
        ("not(x<1)and(y or(x<2)<1)", "not x < 1 and (y or (x < 2) < 1)"),
        ("where(x%2==0,.5,1E-7)//+3", "where(x % 2 == 0, 0.5, 1e-07) // 3"),
    ],
)
def test_the_normal_form_is_fixed_for_ever(text, normal):
    assert Formula.read(text, XY).text == normal


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("z + 1", "no variable 'z'; it may use x, y"),
        ("expp(x)", "did you mean `exp`"),
        ("x(1 + y)", r"write a product as x\*"),
        ("2x", "write products as 2"),
        ("(x", "check its brackets"),
        ("", "cannot read"),
        ("exp(x, y)", "takes 1 "),
        ("max(x)", "two or more"),
        ("0,5*x", "write decimals with a point"),
        ("rates.npy", "file: name.npy"),
        ("x.real", "not allowed"),
        ("x if y else 1", "not allowed"),
        ("x in y", "not allowed"),
        ("x << 1", "not allowed"),
        ("1j*x", "not allowed"),
        ("max(*x, 1)", "not allowed"),
        ("x # y", "no meaning"),
        ("1e999*x", "finite"),
        ("x+" * 2001 + "x", "longer than 4000"),
        ("max(" + "x," * 1900 + "x)", "longer than 4000"),
        ("-" * 150 + "x", "100 operations deep"),
        ("-" * 3900 + "x", "cannot read|operations deep"),
        ("(" * 1900 + "x" + ")" * 1900, "cannot read"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal(text, message):
    with pytest.raises(InputError, match=message):
        Formula.read(text, XY)


def test_python_is_not_executed(tmp_path):
    marker = tmp_path / "marker"
    with pytest.raises(InputError):
        Formula.read(f"open({str(marker)!r}, 'w')", XY)
    assert not marker.exists()


def test_a_tower_of_powers_overflows_at_once():
    assert Formula.read("9^9^9^9^9", XY)() == math.inf


def _combine(inner):
    operators = st.sampled_from(["+", "-", "*", "/", "^", "%", "//", "<", "==", ">=", " and ", " or "])
    return st.one_of(
        st.builds("({}){}({})".format, inner, operators, inner),
        st.builds("({}) < ({}) <= ({})".format, inner, inner, inner),
        st.builds("{}({})".format, st.sampled_from(["-", "not ", "exp", "sin", "log", "abs"]), inner),
        st.builds("where({}, {}, {})".format, inner, inner, inner),
    )


@given(st.recursive(st.sampled_from(["x", "y", "pi", "0", "2", "0.1", "1e20"]), _combine, max_leaves=12))
@settings(max_examples=300)
def test_the_normal_form_reads_back_to_the_same_bits(text):
    first = Formula.read(text, XY)
    second = Formula.read(first.text, XY)
    assert second.text == first.text
    y, x = np.ix_(np.arange(4), np.arange(5))
    np.testing.assert_array_equal(second(x=x, y=y), first(x=x, y=y))


_PIECES = [*"xy019.e_,()+-*/^%<>=! ", "exp(", "min(", "where(", " and ", "not ", "lambda", "yield", "²"]


@given(st.text(max_size=30) | st.lists(st.sampled_from(_PIECES), max_size=12).map("".join))
@settings(max_examples=1000)
def test_any_text_gives_numbers_or_a_clean_refusal(text):
    with contextlib.suppress(InputError):
        assert Formula.read(text, XY)(x=np.arange(3), y=1).dtype == np.float64
