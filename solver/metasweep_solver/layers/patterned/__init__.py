"""Patterned layers, by the Fourier modal method."""
