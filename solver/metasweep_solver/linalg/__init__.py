"""Dense algebra for many small complex systems."""
