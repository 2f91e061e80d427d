"""The coupling of a particle to all others in its array, by Ewald's method."""
