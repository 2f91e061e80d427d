"""The multipoles of a result along one dimension, by their usual names."""

import numpy as np
import xarray as xr

from metasweep._analysis.figures.arrangement import MOST_LINES

MULTIPOLE = "_multipole"

_DIMS = ("degree", "multipole_type")
_LETTERS = {1: "D", 2: "Q", 3: "O"}
_NEGLIGIBLE = 0.01


def has_multipoles(array: xr.DataArray) -> bool:
    return "multipole_type" in array.coords and "degree" in array.coords and bool(set(_DIMS) & set(array.dims))


def named_multipoles(values: xr.DataArray) -> tuple[xr.DataArray, list[str]]:
    """ED, MD, EQ, MQ, EO, MO, E4, M4 and so on, without the negligible ones; and words for what is left out."""
    values = values.expand_dims([dim for dim in _DIMS if dim not in values.dims]).compute()
    names = [
        f"{str(kind)[0].upper()}{_LETTERS.get(degree, degree)}"
        for degree in values["degree"].values.tolist()
        for kind in values["multipole_type"].values
    ]
    values = values.stack({MULTIPOLE: _DIMS}, create_index=False).drop_vars(_DIMS).assign_coords({MULTIPOLE: names})
    peaks = abs(values).fillna(0).values.reshape(-1, len(names)).max(axis=0)
    strongest = np.argsort(-peaks, kind="stable")[:MOST_LINES]
    kept = sorted(i for i in strongest if peaks[i] > _NEGLIGIBLE * peaks.max()) or [0]
    notes = [f"the {MOST_LINES} strongest"] if (peaks > _NEGLIGIBLE * peaks.max()).sum() > MOST_LINES else []
    return values.isel({MULTIPOLE: kept}), notes
