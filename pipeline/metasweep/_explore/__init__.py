"""Studies that choose their own points: resonances, refined spectra and optima."""
