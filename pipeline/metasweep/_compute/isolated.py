"""One particle in its host alone, over the spectral axis: its T-matrices and cross sections as labelled arrays."""

import functools
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

import metasweep_solver as kernel
from metasweep._compute.blas import one_blas_thread
from metasweep._errors import AccuracyWarning, InputError
from metasweep._spelling import brief, suggest
from metasweep._tmatrix_files.scatterer import describe
from metasweep._tmatrix_files.series import Source, degree_of, standard_modes, to_standard_order
from metasweep._tmatrix_files.writer import write_tmat

_POLARIZATIONS = {"helicity": ["plus", "minus"], "parity": ["electric", "magnetic"]}

# In an absorbing host the incident intensity differs across the particle, so there is no one value to divide by. That
# leaves cross sections uncertain by the share of light that the host takes over the particle and its near field.
_MOST_HOST_LOSS = 0.01


@dataclass(frozen=True, eq=False)
class Isolated:
    """At the vacuum `wavelengths` (F,) that `spectrum` labels. `origins` (F, 3) are the centres of its waves."""

    particle: kernel.Particle
    host: kernel.Medium
    k0: np.ndarray
    lmax: int | None
    tolerance: np.ndarray
    wavelengths: np.ndarray
    spectrum: xr.DataArray
    length_unit: str
    origins: np.ndarray
    source: Source | None

    @functools.cached_property
    def matrices(self) -> np.ndarray:
        """(F, N, N), in the kernel's order."""
        return self._matrices_in(self.host)

    def labelled(self, basis: str | None = None) -> xr.DataArray:
        basis = self._checked(basis or "helicity")
        lmax = degree_of(self.matrices.shape[-1])
        l, m = standard_modes(lmax)
        labels = {"l": l, "m": m, "polarization": np.tile(_POLARIZATIONS[basis], len(l) // 2)}
        sides = ("scattered", "incident")
        coords = {f"{name}_{side}": (side, values) for side in sides for name, values in labels.items()}
        values = self._over_spectrum(to_standard_order(self.matrices, basis), sides, "1").assign_coords(coords)
        if self.origins.any():
            values.attrs["origin"] = self.origins if np.ptp(self.origins, axis=0).any() else self.origins[0]
        return values.assign_attrs(basis=basis, lmax=lmax).rename("tmatrix")

    def write(self, path: Path, basis: str | None = None) -> None:
        basis = self._checked(basis or ("helicity" if np.any(self.host.kappa) else "parity"))
        write_tmat(
            path,
            self.matrices,
            basis,
            wavelengths=self.wavelengths,
            origins=self.origins,
            length_unit=self.length_unit,
            embedding=self.host,
            scatterer=describe(self.particle, self.source),
        )

    @property
    def obstacle(self) -> str | None:
        """Why the particle has no cross sections, if it has none."""
        host, k = self.host, kernel.wavenumbers(self.host, self.k0)
        with np.errstate(all="ignore"):
            # ε, μ and κ count separately, because gain in one can hide the loss of another from the wavenumber.
            tangents = sum(np.abs(constant.imag / constant.real) for constant in (host.epsilon, host.mu))
            decay = k.real.mean(axis=1) * tangents + 2 * self.k0 * np.abs(host.kappa.imag)
            way = np.maximum(2 * kernel.circumscribing_radius(self.particle.shape), 2 * np.pi / k.real.mean(axis=1))
            loss = np.where(np.all(k.real > 0, axis=1), -np.expm1(-decay * way), 1)
        if np.all(loss <= _MOST_HOST_LOSS):
            return None
        worst = int(np.argmax(loss))
        place = f"{self.spectrum.name} = {np.atleast_1d(self.spectrum)[worst]:.7g} {self.spectrum.attrs['units']}"
        return (
            f"cross sections are defined only in a transparent medium, and the particle's layer absorbs or amplifies: "
            f"at {place}, by {100 * loss[worst]:.2g}% over a wavelength or the particle's diameter, and the limit is "
            f"{_MOST_HOST_LOSS:.0%}; narrow the sweep, or give the layer a real index"
        )

    def cross_sections(self, *, multipoles: bool = False) -> xr.Dataset:
        if self.obstacle:
            raise InputError(self.obstacle)
        # Without the host's weak loss, a lossless particle absorbs nothing, and not less than the host in its place.
        host = kernel.Medium(*(constant.real + 0j for constant in kernel.arrays_of(self.host)))
        matrices = self.matrices if kernel.is_lossless(self.host).all() else self._matrices_in(host)
        extinction, scattering = kernel.multipole_cross_sections(matrices, host, self.k0)
        shares = {"extinction": extinction, "scattering": scattering, "absorption": extinction - scattering}
        unit, dims = f"{self.length_unit}^2", ("polarization", "multipole_type", "degree")
        totals = {name: self._over_spectrum(share.sum(axis=(2, 3)), dims[:1], unit) for name, share in shares.items()}
        areas = xr.Dataset(totals, coords={"polarization": _POLARIZATIONS["helicity"]})
        if multipoles:
            degrees = np.arange(1, extinction.shape[-1] + 1)
            areas = areas.assign_coords(multipole_type=_POLARIZATIONS["parity"], degree=degrees)
            areas.update(
                {f"multipole_{name}": self._over_spectrum(share, dims, unit) for name, share in shares.items()}
            )
        return areas

    def _checked(self, basis: str) -> str:
        if not isinstance(basis, str) or basis not in _POLARIZATIONS:
            raise InputError(f"basis: {brief(basis)} is unknown; {suggest(basis, _POLARIZATIONS)}")
        if basis == "parity" and np.any(self.host.kappa):
            raise InputError(
                "basis: 'parity' does not exist in the particle's layer, which is chiral, so that only waves of one "
                "helicity have a wavenumber; take 'helicity'"
            )
        return basis

    def _matrices_in(self, host: kernel.Medium) -> np.ndarray:
        with one_blas_thread():  # So that the round-off is that of `solve`.
            matrices, errors = kernel.isolated_tmatrices(self.particle, host, self.k0, self.lmax)
        if not np.isfinite(matrices).all():
            raise InputError("the particle has no finite T-matrix here; check its size and materials, or lower lmax")
        if np.any(errors > self.tolerance):
            message = f"the T-matrix converged only to {errors.max():.1e} of its largest entry"
            warnings.warn(message, AccuracyWarning, stacklevel=6)
        return matrices

    def _over_spectrum(self, values: np.ndarray, dims: tuple[str, ...], unit: str) -> xr.DataArray:
        return xr.DataArray(
            values.reshape(self.spectrum.shape + values.shape[1:]),
            dims=(*self.spectrum.dims, *dims),
            coords={self.spectrum.name: self.spectrum},
            attrs={"units": unit},
        )
