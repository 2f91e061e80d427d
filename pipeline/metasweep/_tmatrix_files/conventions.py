"""Signs that a file means something else than it is read as. Each is a reason to warn, and none to refuse."""

import contextlib
import re
from collections.abc import Iterator

import h5py
import numpy as np

from metasweep._errors import InputError
from metasweep._tmatrix_files.datasets import numbers, scatterers, text

# Meshed solvers err by about a percent of the T-matrix's norm, which can look like gain where nothing absorbs.
_NOISE = 0.05


def doubts_about(file: h5py.File, matrices: np.ndarray, embedding: np.ndarray, basis: str) -> Iterator[str]:
    """For T-matrices (..., N, N) whose `embedding` (..., 3) has ε, μ and κ."""
    version = text(file.attrs.get("storage_format_version", ""))
    if (major := re.match(r"v?(\d{1,3})", version)) and int(major[1]) > 1:
        yield f"`storage_format_version` is {version!r}, and it is read as v1; check that the two agree"
    if basis == "parity" and embedding[..., 2].any():
        yield (
            "its modes are electric and magnetic, which are no waves of its chiral embedding, and are taken as sum and "
            "difference of the two helicities; store it in the helicity basis"
        )
    yield from _embedding(file)
    if "gain" not in text(file.attrs.get("keywords", "")).lower():
        yield from _gain(file, matrices, embedding)


def _constant(group: h5py.Group, name: str) -> np.ndarray | None:
    with contextlib.suppress(InputError):
        return numbers(group, name).squeeze()
    return None


def _embedding(file: h5py.File) -> Iterator[str]:
    def constant(name: str) -> np.ndarray | None:
        return _constant(file, f"embedding/{name}")

    for name in ("nonreciprocity", "bianisotropy"):
        if (values := constant(name)) is not None and values.any():
            yield f"`embedding/{name}` is not zero, as it is in every layer; compute it in a reciprocal medium"
    epsilon, mu = constant("relative_permittivity"), constant("relative_permeability")
    if epsilon is None:
        return
    mu = np.array(1.0) if mu is None else mu
    for name, square in (("refractive_index", np.multiply), ("relative_impedance", np.divide)):
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):
            if (given := constant(name)) is not None and not np.allclose(given**2, square(mu, epsilon), rtol=1e-3):
                yield f"`embedding/{name}` contradicts the permittivity and permeability, which are taken; remove one"


def _gain(file: h5py.File, matrices: np.ndarray, embedding: np.ndarray) -> Iterator[str]:
    remedy = "If gain is meant, add 'gain' to the file's `keywords` attribute"
    for scatterer in scatterers(file):
        for name in ("material/relative_permittivity", "material/refractive_index"):
            values = _constant(scatterer, name)
            # The entries of a tensor may have either sign.
            is_scalar = values is not None and "inner_dims" not in scatterer[name].attrs
            if values is not None and is_scalar and values.imag.max() <= 0 and values.imag.min() < -1e-6:
                yield (
                    f"`{scatterer.name[1:]}/{name}` has the imaginary part {values.imag.min():.3g}, which is gain "
                    f"under the format's time factor exp(-iωt); if it was computed for exp(+iωt), convert it. {remedy}"
                )
                return
    # In a transparent, achiral host, -Re tr T is the mean extinction and ‖T‖² the mean scattering.
    is_plain = ~embedding.imag.any(axis=-1) & (embedding[..., 2] == 0) & (embedding[..., :2].real > 0).all(axis=-1)
    norm = np.linalg.norm(matrices, axis=(-2, -1))
    if np.any(is_plain & (norm**2 + np.trace(matrices, axis1=-2, axis2=-1).real > _NOISE * norm)):
        yield (
            "it scatters more light than it takes away, so it may have another sign or normalization than the "
            f"format's, in which 1 + 2T is unitary for a lossless particle; convert it. {remedy}"
        )
