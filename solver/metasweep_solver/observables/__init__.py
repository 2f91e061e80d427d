"""From amplitudes to what is measured: fluxes, bands, fields and multipoles."""
