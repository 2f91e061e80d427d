"""Special functions, and the spherical and plane waves that are made of them."""
