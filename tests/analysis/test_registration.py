import subprocess
import sys

import pytest


@pytest.mark.parametrize("imports", ["metasweep, xarray", "xarray, metasweep", "metasweep._analysis.means, xarray"])
def test_the_accessor_is_there_in_any_order_of_imports(imports):
    script = f"import {imports}; print(xarray.DataArray([1, 3], dims='phi').to_dataset(name='r').metasweep.plot)"
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], capture_output=True, text=True)
    assert "ResultAccessor" in done.stdout, done.stderr


def test_importing_the_package_loads_no_plotting_library():
    script = "import sys, metasweep._analysis.field_cut; print({'matplotlib', 'pvlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
