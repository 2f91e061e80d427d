"""What is solved: media, shapes, layers, the lattice and the clearances between them."""
