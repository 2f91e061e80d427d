"""The shipped studies, installed with the package so that `metasweep example` finds them."""
