"""The structure of one point as shapes to draw."""
