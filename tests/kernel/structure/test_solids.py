"""Overlaps between particles of every shape, against distances of contact that are known in closed form."""

import numpy as np
import pytest

from metasweep._study import resolve
from metasweep_solver import Request
from metasweep_solver.structure._clearances import clearances
from structures import array_study, film, sphere


def body(shape, **keys):
    return {"shape": shape, "material": "bead", **keys}


def measured(layers, x, pitch=2000):
    study = array_study(*layers, sweep={"x": x}, lattice={"pitch": pitch}, numerics={"lmax": None})
    return clearances(resolve(study).problem(), Request())


BOX = body("box", size_x=200, size_y=100, height=100)
CONE = body("cone", radius_bottom=100, radius_top=0, height=100)
RING = body("ring", radius=200, inner_radius=150, height=100)
ELL = body("prism", vertices=[[-100, -100], [-100, 300], [0, 300], [0, 0], [300, 0], [300, -100]], height=100)
HOOP = body("revolution", outline=[[80, 0], [120, -30], [160, 0], [120, 30]])


@pytest.mark.parametrize(
    ("first", "second", "contact"),
    [
        (BOX, BOX, 200),
        (BOX, BOX | {"rotation": [90, 0, 0]}, 150),
        (BOX, BOX | {"rotation": [20, 0, 25]}, 100 + 150 / np.sqrt(2)),
        (BOX, body("elliptic_cylinder", radius_x=30, radius_y=80, height=20), 130),
        (BOX, CONE, 200),
        (CONE, CONE, 200),
        (CONE, CONE | {"rotation": [0, 180, 0]}, 100),
        (CONE, sphere(20), 50 + 20 * np.sqrt(2)),
        (RING, RING, 400),
        (HOOP, HOOP, 320),
        (HOOP, CONE | {"rotation": [0, -90, 0]}, 210),
    ],
)
def test_solids_may_touch_but_not_overlap(first, second, contact):
    layer = film("air", 400, first, second | {"position": ["x", 0, 0]})
    near = measured([layer], [contact * 0.998, contact, contact * 1.002])
    assert near.impossible.tolist() == near.overlap.tolist() == [True, False, False]


def test_a_particle_may_lie_in_the_hollow_of_another():
    disk = body("cylinder", radius="x", height=100)
    assert measured([film("air", 100, RING, disk)], [100, 150, 151]).overlap.tolist() == [False, False, True]
    assert measured([film("air", 200, HOOP, sphere("x"))], [79, 81]).overlap.tolist() == [False, True]
    nested = film("air", 100, ELL, disk | {"position": [80, 80, 0]})
    assert measured([nested], [80, 81]).overlap.tolist() == [False, True]


def test_boxes_may_touch_their_copies_and_be_stacked():
    bar = body("box", size_x="x", size_y=100, height=100)
    assert measured([film("air", 100, bar)], [499, 500, 500.1], 500).overlap.tolist() == [False, False, True]
    stacked = film("air", 300, BOX, BOX | {"position": [10, 0, "x"]})
    assert measured([stacked], [0, 99.9, 100]).overlap.tolist() == [True, True, False]


def test_an_outline_reaches_as_far_as_its_corners():
    peg = body("revolution", outline=[[0, -10], [50, -10], [0, 200]], position=[0, 0, "x"])
    assert measured([film("air", 100, peg)], [-41, -40, 0]).crosses_interface.tolist() == [True, False, False]


@pytest.mark.parametrize(
    "particle",
    [
        BOX | {"size_y": "100 * x"},
        CONE | {"radius_top": "100 * x"},
        RING | {"inner_radius": "190 - 20 * x"},
        body("prism", vertices=[[0, 0], [100, 0], [100, "100 * x"], [0, 100]], height=50),
        body("revolution", outline=[["10 * x", 0], [100, 0], [100, 40]]),
    ],
)
def test_a_misshapen_particle_fails_its_own_points_alone(particle):
    assert measured([film("air", 300, particle)], [-1, 1]).invalid.tolist() == [True, False]
