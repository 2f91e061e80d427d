"""Print each lattice's best reflectance under direct sunlight, beside that of the flat cell.

metasweep run examples/solar_cell.toml -o solar_cell.zarr
python examples/solar_cell_report.py solar_cell.zarr
"""

import argparse
from pathlib import Path

import xarray as xr

import metasweep


def flat_cell(wavelengths: xr.DataArray) -> xr.Dataset:
    """The uncoated reference at normal incidence."""
    study = metasweep.Study.from_file(Path(__file__).with_name("solar_cell_flat.toml"))
    return metasweep.solve(study.replace(sweep={"wavelength": wavelengths.values}))


def in_sunlight(result: xr.Dataset) -> xr.Dataset:
    return result.metasweep.unpolarized().metasweep.weighted_mean("am1.5d")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("store", help="the result of solar_cell.toml")
    try:
        coated = metasweep.open(parser.parse_args().store)
        best = in_sunlight(coated).metasweep.best("reflectance", over="size").compute()
    except metasweep.InputError as error:
        parser.error(str(error))
    flat = in_sunlight(flat_cell(coated.wavelength)).reflectance.item()

    print("Reflectance of unpolarized light, weighted with the AM1.5D spectrum\n")
    print(f"{'lattice':18}{'best √A':>9}{'coated':>10}{'flat':>10}")
    for cell in best.cell.values:
        row = best.sel(cell=cell)
        print(f"{cell:18}{row['size'].item():6.0f} nm{row.reflectance.item():10.4f}{flat:10.4f}")


if __name__ == "__main__":
    main()
