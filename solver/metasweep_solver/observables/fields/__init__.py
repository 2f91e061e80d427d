"""The field at any place in a structure."""
