"""Ranges with a step, joined ranges, and the ends of theta."""

import json
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metasweep import InputError, Range, Study
from metasweep._study import resolve


@pytest.fixture(scope="module")
def axis(make_study):
    def values(entry, name="x"):
        resolved = resolve(make_study(sweep={"wavelength": 500, name: entry}))
        assert Study.model_validate(json.loads(json.dumps(resolved.describe()))) == resolved.study
        assert resolved.axes == {name: len(resolved.coords[name].values)}
        return resolved.coords[name].values.tolist()

    return values


def steps(start, stop, step):
    return {"start": start, "stop": stop, "step": step}


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        (steps(0, 0.5, 0.1), [0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        (steps(400, 425, 10), [400, 410, 420]),
        (steps(3, 1, -1), [3, 2, 1]),
        (steps(3, 1, 1), [3, 2, 1]),
        (steps(2, 2, 5), [2]),
        (steps(4e-7, 4.3e-7, 1e-8), [4e-7, 4.1e-7, 4.2e-7, 4.3e-7]),
        (steps(0, 1, 1 / 3), [0, 1 / 3, 2 / 3, 1]),
        (steps(0, 0.7 - 0.4, 0.1), [0, 0.1, 0.2, 0.7 - 0.4]),
        ([steps(1, 2, 0.5), {"start": 2, "stop": 6, "num": 3}, 10], [1, 1.5, 2, 4, 6, 10]),
        ([9, Range(start=3, stop=1, num=3), 1, 0], [9, 3, 2, 1, 0]),
        ([steps(0, 30, 10), steps(10, 12, 1)], [0, 10, 11, 12, 20, 30]),
        ([steps(0.2, 0.3, 0.1), {"start": 0, "stop": 0.4, "num": 5}], [0, 0.1, 0.2, 0.3, 0.4]),
    ],
)
def test_values(axis, entry, expected):
    assert axis(entry) == expected


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.integers(-9999, 9999), st.integers(1, 999), st.integers(0, 40), st.integers(-12, 3))
def test_steps_give_the_numbers_that_people_type(axis, start, step, count, exponent):
    typed = [float(Decimal(start + i * step).scaleb(exponent)) for i in range(count + 1)]
    assert axis(steps(typed[0], typed[-1], float(Decimal(step).scaleb(exponent)))) == typed


def test_a_range_with_num_is_numpys_alone_and_joined(axis):
    entry, expected = {"start": 0.1, "stop": 0.9, "num": 17}, np.linspace(0.1, 0.9, 17).tolist()
    assert axis(entry) == expected and axis([entry, 2]) == [*expected, 2]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (steps(1, 2, 0), r"sweep.x.step: 0 does not lead"),
        (steps(1, 2, -1), r"sweep.x.step: -1 does not lead"),
        (steps(1, 1e300, 1e-300), r"sweep.x.step: .* limit"),
        (steps(1, 2, 1) | {"num": 2}, "sweep.x: give exactly one of num, step, not num and step"),
        ({"start": 1, "stop": 2}, "sweep.x: give exactly one of num, step"),
        ([steps(1, 2, 1), "air"], r"sweep.x\[1\]: expected a real number"),
        ([3, {"start": 1, "stop": 2, "stepp": 1}], r"sweep.x\[1\].stepp: unknown key; did you mean 'step'"),
        ([3, {"start": 1, "stop": 2, "num": 1}], r"sweep.x\[1\].num: one value"),
        ([steps(1, 10**7, 1)] * 2, "sweep.x: the ranges hold too many values"),
    ],
)
def test_mistakes(axis, entry, message):
    with pytest.raises(InputError, match=message):
        axis(entry)


def test_theta_reaches_grazing_incidence(axis):
    assert axis(steps(-90, 90, 90), "theta") == [-90, 0, 90]
    with pytest.raises(InputError, match=r"sweep.theta: 90.0001 is not between"):
        axis([0, 90.0001], "theta")
