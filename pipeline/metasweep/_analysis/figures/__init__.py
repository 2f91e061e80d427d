"""Figures of results, structures and fields. Matplotlib is slow to import, so load these only to draw."""
