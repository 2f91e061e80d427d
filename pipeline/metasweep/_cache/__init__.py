"""Keeping lattice sums and T-matrices, in memory and on disk."""
