"""What ellipsometers and interferometers measure: Ψ and Δ, Mueller matrices and phases, of the zeroth order.

Ellipsometers count time as exp(+iωt), so Δ and the Stokes parameter V have the opposite sign to the amplitudes'
own phase and helicity. p is tm and s is te, and r_p = -r_s at normal incidence.
"""

import numpy as np
import xarray as xr

from metasweep._analysis.polarization import amplitude_of, named
from metasweep._analysis.selection import dimension_of, variable_of, varying_along_points
from metasweep._analysis.spectra import spectral_name, wavelengths
from metasweep._analysis.stored_study import StoredStudy
from metasweep._errors import InputError
from metasweep_solver import TE_TM

JONES_DIMS = ("polarization_out", "polarization_in")
STOKES_DIMS = ("stokes_out", "stokes_in")

# I, Q, U and V of the Jones vector v = (te, tm) are v† σ v.
_SIGMA = np.array([[[1, 0], [0, 1]], [[-1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
# An entry that is smaller than this share of its Jones matrix is round-off, and has no phase.
_ROUND_OFF = 1e-10
# A spectral axis that is shorter gives way to a longer one as the axis along which a phase is unwrapped.
_FEWEST_IN_A_SPECTRUM = 9


def angles(result: xr.Dataset, wave: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Ψ in [0°, 90°] and Δ in [0°, 360°), with tan Ψ exp(-iΔ) = r_pp / r_ss. Their names give way to an axis."""
    jones = _whole(amplitude_of(result, wave))
    s, p = (jones.sel(dict.fromkeys(JONES_DIMS, label), drop=True) for label in ("te", "tm"))
    psi = xr.ufuncs.degrees(xr.ufuncs.arctan2(abs(p), abs(s)))
    # The offset keeps round-off from turning 0° into 360°.
    delta = ((xr.ufuncs.degrees(xr.ufuncs.angle(s * p.conj())) + 1e-9) % 360 - 1e-9).clip(min=0)
    prefix = "ellipsometric_" if {"psi", "delta"} & {*result.coords, *result.dims} else ""
    return named(psi, f"{prefix}psi", "degree"), named(delta, f"{prefix}delta", "degree").assign_attrs(period=360)


def mueller(result: xr.Dataset, wave: str, normalize: bool, index: complex | None = None) -> xr.DataArray:
    """M_ij = tr(σ_i J σ_j J†) / 2 over (stokes_out, stokes_in), with the Jones matrix J scaled to carry power.

    J = √F_out A √F_in⁻¹ for the amplitudes A and the forms F of a plane wave's flux, so M_II is the zeroth order's
    reflectance or transmittance for unpolarized light. `index` stands in for the far half space's material.
    """
    amplitude = _whole(amplitude_of(result, wave))
    entering = leaving = _whole(variable_of(result, "flux_matrix").sel(wave="incident", drop=True))
    if wave == "transmitted":
        study = StoredStudy(result)
        far = study.medium("transmission") if index is None else (index + 0j, 1 / (index + 0j), 0j)
        leaving = xr.apply_ufunc(_flux, xr.ufuncs.hypot(*study.direction()), *far, output_core_dims=[JONES_DIMS])
        leaving = leaving.reset_coords(drop=True)
    matrix = xr.apply_ufunc(
        _mueller,
        amplitude,
        entering,
        leaving,
        input_core_dims=[JONES_DIMS] * 3,
        output_core_dims=[STOKES_DIMS],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": dict.fromkeys(STOKES_DIMS, 4), "allow_rechunk": True, "meta": np.zeros(0)},
    ).assign_coords({dim: list("IQUV") for dim in STOKES_DIMS})
    if normalize:
        power = matrix.isel(dict.fromkeys(STOKES_DIMS, 0), drop=True)
        matrix = matrix / power.where(power > 0)
    name = str(amplitude.name).replace("amplitude", "mueller_normalized" if normalize else "mueller")
    return named(matrix, name, "1")


def phase(amplitude: xr.DataArray) -> xr.DataArray:
    """The argument in (-180°, 180°]. A delay is positive."""
    if amplitude.dtype.kind != "c":
        raise InputError(f"{amplitude.name} is real, so it has no phase; take an amplitude")
    size = abs(amplitude)
    largest = size.max([dim for dim in JONES_DIMS if dim in size.dims], skipna=False)
    angle = xr.ufuncs.degrees(xr.ufuncs.angle(amplitude)).where(size > _ROUND_OFF * largest)
    name = f"{str(amplitude.name).removesuffix('_amplitude')}_phase" if amplitude.name else "phase"
    return named(angle, name, "degree").assign_attrs(period=360)


def unwrapped(angle: xr.DataArray, along: str | None) -> xr.DataArray:
    """Without jumps of 360° along an axis, from its longest wavelength or its least value. NaNs are stepped over.

    The default axis is the spectral one, unless that has few values and another axis of numbers has more.
    """
    spectral = spectral_name(angle)
    if along is None:
        sizes = {
            str(name): coordinate.size
            for name, coordinate in angle.coords.items()
            if coordinate.dtype.kind in "fiu" and (name in angle.dims or [name] == varying_along_points(angle))
        }
        if not sizes:
            return angle
        along = max(sizes, key=lambda name: (name == spectral and sizes[name] >= _FEWEST_IN_A_SPECTRUM, sizes[name]))
    dim = dimension_of(angle, along, alone=False)
    order = np.argsort(-wavelengths(angle).values if along == spectral else angle[along].values, kind="stable")
    found = xr.apply_ufunc(
        _unwrap,
        angle.chunk({dim: -1}) if angle.chunks else angle,
        kwargs={"order": order},
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
    )
    return named(found.transpose(*angle.dims), str(angle.name), "degree")


def _unwrap(angles: np.ndarray, order: np.ndarray) -> np.ndarray:
    ordered = angles[..., order]
    known = np.isfinite(ordered)
    latest = np.maximum.accumulate(known * np.arange(len(order)), axis=-1)
    filled = np.nan_to_num(np.take_along_axis(ordered, latest, -1))
    return np.where(known, np.unwrap(filled, period=360), np.nan)[..., np.argsort(order)]


def _whole(jones: xr.DataArray) -> xr.DataArray:
    if any(jones.sizes.get(dim) != 2 for dim in JONES_DIMS):
        raise InputError("this needs the whole Jones matrix; select neither polarization_in nor polarization_out first")
    return jones.sel({dim: ["te", "tm"] for dim in JONES_DIMS})


def _flux(sine: np.ndarray, index: np.ndarray, impedance: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """The form (..., 2, 2) over te and tm of the flux of a plane wave with |k∥| = k0 `sine`.

    Over the helicities s and t, it is the Hermitian part of (cos θ_s + s t cos θ_t*) / 2 Z*.
    """
    helicity = np.array([1, -1])
    k = np.asarray(index)[..., None] + helicity * np.asarray(kappa)[..., None]
    cos = np.sqrt(1 - (np.asarray(sine)[..., None] / k) ** 2)
    # The wave decays, except that with gain one that propagates keeps its direction.
    cos = np.where(((k * cos).imag < 0) & ~((k.imag < 0) & (((k * cos) ** 2).real > 0)), -cos, cos)
    form = cos[..., None, :] + np.outer(helicity, helicity) * cos[..., :, None].conj()
    form = form / (2 * np.conj(impedance))[..., None, None]
    return TE_TM.conj().T @ (form + form.conj().mT) @ TE_TM / 2


def _mueller(amplitude: np.ndarray, entering: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        root = _root(entering)
        inverse = (_trace(root) * np.eye(2) - root) / _determinant(root)
        jones = _root(leaving) @ amplitude @ inverse
    return np.einsum("iab,...bc,jcd,...ad->...ij", _SIGMA, jones, _SIGMA, jones.conj(), optimize=True).real / 2


def _root(form: np.ndarray) -> np.ndarray:
    """√F = (F + √det F) / √(tr F + 2 √det F) of forms (..., 2, 2) that are not negative."""
    mean = np.sqrt(np.maximum(_determinant(form), 0))
    square = _trace(form) + 2 * mean
    return (form + mean * np.eye(2)) / np.sqrt(np.where(square <= 0, np.inf, square))


def _trace(form: np.ndarray) -> np.ndarray:
    return (form[..., :1, :1] + form[..., 1:, 1:]).real


def _determinant(form: np.ndarray) -> np.ndarray:
    return (form[..., :1, :1] * form[..., 1:, 1:] - form[..., :1, 1:] * form[..., 1:, :1]).real
