"""Finding a structure's point group, and splitting its equations by it."""
