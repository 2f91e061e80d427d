"""Bounds far above real use, so that a slip is refused at once and cannot exhaust the machine."""

POINTS = 10**9
AXES = 24
AXIS_LENGTH = 10**7
LMAX = 30
ORDERS = 2000
UNKNOWNS = 10_000
PARTICLES = 500
SHELLS = 200
OSCILLATORS = 50
LAYERS = 10_000
NESTING = 16
REPEAT = 10**9
BANDS = 1000
EXPRESSION_LENGTH = 2000
EXPRESSION_DEPTH = 100
