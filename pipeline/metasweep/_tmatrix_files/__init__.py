"""Reading and writing `.tmat.h5` files."""
