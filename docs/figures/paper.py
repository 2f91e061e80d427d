"""Reproduce the numbers and figures of docs/paper.md, and the other figures of shipped studies, at full size.

python docs/figures/paper.py FOLDER

The stores go to FOLDER, where finished ones are reused, and the figures beside this file.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm

import metasweep
from metasweep._analysis.figures.drawing import draw
from metasweep._analysis.figures.style import save, styled
from metasweep._analysis.spectra import solar_spectrum

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "examples"
SIZE = "Cell size √A (nm)"
WEIGHTED = "Reflectance in sunlight (AM1.5D)"
FLAT = {"color": "0.35", "linestyle": "--", "label": "flat cell"}


def result_of(name: str, folder: Path, **changes: object) -> xr.Dataset:
    study = metasweep.Study.from_file(EXAMPLES / f"{name}.toml").replace(**changes)
    result = metasweep.run(study, folder / f"{name}.zarr").load()
    print(f"\n{name}: {result.status.size:,} points, {int((result.status == 2).sum()):,} flagged")
    return result


def spans(mask: xr.DataArray) -> str:
    """The ranges of a coordinate in which a condition holds."""
    values = mask[mask.dims[0]].values
    edges = np.flatnonzero(np.diff(np.concatenate([[0], mask.values, [0]]))).reshape(-1, 2)
    return ", ".join(f"{values[start]:g} to {values[stop - 1]:g}" for start, stop in edges) or "nowhere"


def draw_map(axes: Axes, values: xr.DataArray, onset: xr.DataArray, label: str, **colours: object) -> None:
    """Over wavelength and one more axis, with the wavelength below which light is diffracted."""
    mesh = axes.pcolormesh(values.wavelength, values[onset.dims[0]], values.transpose(..., "wavelength"), **colours)
    axes.plot(
        onset, onset[onset.dims[0]], "--", color="#ff4d4d", scalex=False, scaley=False, label="diffraction threshold"
    )
    axes.set_xlabel("Wavelength (nm)")
    axes.figure.colorbar(mesh, label=label, extend="max" if colours["vmin"] == 0 else "both", pad=0.02)


def lattices(coated: xr.Dataset, flat: xr.DataArray) -> None:
    reflectance = coated.reflectance.metasweep.unpolarized()
    weighted, reference = reflectance.metasweep.weighted_mean(), flat.metasweep.weighted_mean().item()
    onset = coated.metasweep.thresholds().max("order")
    print(f"flat cell: {reference:.4f}")
    for cell in weighted.cell.values:
        curve = weighted.sel(cell=cell)
        best = curve.metasweep.best()
        print(
            f"{cell:16} best {best.item():.4f} at {best['size'].item():g} nm; "
            f"{curve.sel(size=520).item():.4f} at 520 nm; worst {curve.max().item():.4f}; "
            f"within 0.01 of the best {spans(curve < best + 0.01)}; "
            f"threshold {onset.sel(cell=cell, size=520).item() / 520:.3f} √A"
        )
    chosen = reflectance.sel(cell="hexagonal", size=520)
    print(f"the flat cell wins from {spans(flat < chosen)} nm, by at most {(chosen - flat).max().item():.3f}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.4))
    draw_map(left, reflectance.sel(cell="hexagonal"), onset.sel(cell="hexagonal"), "Reflectance", vmin=0, vmax=0.35)
    left.set(ylabel=SIZE, title="Titania disks on a silicon cell, hexagonal lattice")
    left.legend(loc="lower right", labelcolor="white")
    for cell in weighted.cell.values:
        right.plot(weighted["size"], weighted.sel(cell=cell), label=cell.replace("-", " "))
    right.axhline(reference, **FLAT)
    right.set(
        xlabel=SIZE, ylabel=WEIGHTED, title=f"Six lattices, {coated.status.size:,} points", xlim=(400, 900), ylim=0
    )
    right.legend(loc="lower right", ncols=2, fontsize=10, columnspacing=1)
    save(figure, HERE / "solar_cell.png")

    figure, axes = plt.subplots(figsize=(7.5, 4))
    wavelength, power = solar_spectrum("am1.5d")
    axes.fill_between(wavelength, 0.4 * power / power.max(), color="#fbe9b7", linewidth=0, label="AM1.5D (scaled)")
    axes.plot(chosen.wavelength, chosen, label="hexagonal, √A = 520 nm")
    axes.plot(flat.wavelength, flat, **FLAT)
    axes.set(xlabel="Wavelength (nm)", ylabel="Reflectance", xlim=(300, 1100), ylim=(0, 0.6))
    axes.legend(loc="upper right")
    save(figure, HERE / "solar_cell_spectrum.png")


def angles(coated: xr.Dataset, flat: xr.DataArray) -> None:
    reflectance = coated.reflectance.metasweep.unpolarized().metasweep.azimuthal_mean()
    onset = coated.metasweep.thresholds().max(["order", "phi"])
    ours, reference = reflectance.metasweep.weighted_mean(), flat.metasweep.weighted_mean()
    for theta in (0, 10, 20, 30, 40, 50, 60, 70, 80, 88):
        print(
            f"θ = {theta:2}°: coated {ours.sel(theta=theta).item():.4f}, flat {reference.sel(theta=theta).item():.4f}"
        )
    print(
        f"the flat cell wins from {spans(reference < ours)} degrees, by at most {(ours - reference).max().item():.3f}"
    )

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.4))
    draw_map(left, reflectance - flat, onset, "Reflectance, coated less flat", vmin=-0.25, vmax=0.25, cmap="RdBu_r")
    left.set(ylabel="Polar angle θ (°)")
    left.legend(loc="lower right", frameon=True)
    right.plot(ours.theta, ours, label="hexagonal, √A = 520 nm")
    right.plot(reference.theta, reference, **FLAT)
    right.set(xlabel="Polar angle θ (°)", ylabel=WEIGHTED, xlim=(0, 90), ylim=0)
    right.legend()
    save(figure, HERE / "solar_cell_angles.png")


def dichroism(spheres: xr.Dataset, reference: xr.Dataset) -> None:
    enhancement = spheres.cd / reference.cd
    titles = {"as_permittivity": "ε = 1.333 + 0.001i, as printed", "as_index": "n = 1.333 + 0.001i"}
    figure, panels = plt.subplots(1, 2, figsize=(12, 4.4), sharey=True)
    for axes, (host, title) in zip(panels, titles.items(), strict=True):
        values = enhancement.sel(host=host)
        for extreme in (values.metasweep.best(maximize=True), values.metasweep.best()):
            print(f"{host}: {extreme:+.1f} at r = {extreme.radius:g} nm, ε = {extreme.permittivity:.4g}")
        limit = float(abs(values).max())
        scale = SymLogNorm(1, vmin=-limit, vmax=limit)
        mesh = axes.pcolormesh(values.radius / 1000, values.permittivity, values.T, norm=scale, cmap="RdBu_r")
        figure.colorbar(mesh, label="CD enhancement", pad=0.02, format="%g")
        axes.set(xlabel="Sphere radius (λ)", title=title)
    panels[0].set_ylabel("Sphere permittivity")
    save(figure, HERE / "cd_enhancement.png")


def dichroism_near_the_extremes(reference: xr.Dataset) -> None:
    """On a finer grid, with the example's truncation, a tighter one, and the zeroth order alone."""
    study = metasweep.Study.from_file(EXAMPLES / "cd_enhancement.toml")
    sweep = {"wavelength": 1000, "host": "as_index", "radius": 280, "permittivity": np.linspace(2.6, 4, 1401)}
    for lmax, g_max in ((4, 0.021), (8, 0.04), (4, 0)):
        result = metasweep.solve(study.replace(sweep=sweep, numerics={"lmax": lmax, "g_max": g_max}))
        enhancement = result.cd / reference.cd.sel(host="as_index", radius=280)
        print(f"lmax {lmax}, g_max {g_max}: {enhancement.max():+.0f} and {enhancement.min():+.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    flat = result_of("solar_cell_flat", folder).reflectance.metasweep.unpolarized()
    with styled():
        lattices(result_of("solar_cell", folder, numerics={}), flat.sel(theta=0))
        angles(result_of("solar_cell_angles", folder), flat)
        reference = result_of("cd_reference", folder)
        dichroism(result_of("cd_enhancement", folder), reference)
    dichroism_near_the_extremes(reference)
    figure = result_of("lattice_resonance", folder).metasweep.plot("transmittance", mean="polarization")
    save(figure, HERE / "lattice_resonance.png")
    draw(EXAMPLES / "solar_cell.toml", HERE / "structure.png")


if __name__ == "__main__":
    main()
