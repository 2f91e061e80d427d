"""Shapely's areas and lines as Matplotlib's paths."""

import numpy as np
import shapely
from matplotlib.path import Path
from shapely.geometry.base import BaseGeometry


def path_of(geometry: BaseGeometry) -> Path:
    """Holes run against their outlines, so that they stay empty."""
    paths = []
    for part in shapely.get_parts(geometry):
        if isinstance(part, shapely.Polygon) and not part.is_empty:
            for number, ring in enumerate((part.exterior, *part.interiors)):
                corners = shapely.get_coordinates(ring)
                paths.append(Path(corners if ring.is_ccw == (number == 0) else corners[::-1], closed=True))
        elif isinstance(part, shapely.LineString) and not part.is_empty:
            paths.append(Path(shapely.get_coordinates(part)))
    return Path.make_compound_path(*paths) if paths else Path(np.zeros((0, 2)))
