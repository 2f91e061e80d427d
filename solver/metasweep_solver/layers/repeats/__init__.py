"""Blocks that are repeated, as in a crystal."""
