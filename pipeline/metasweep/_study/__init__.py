"""The study: its validated description, its grid, and the structure at each point."""
