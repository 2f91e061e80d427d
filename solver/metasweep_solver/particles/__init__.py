"""The T-matrices of single particles."""
