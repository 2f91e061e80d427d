"""Optical constants from tables, formulas, models and the refractiveindex.info database."""
