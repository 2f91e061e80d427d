"""Bodies of revolution by finite elements, in free space and in a stack of films."""
