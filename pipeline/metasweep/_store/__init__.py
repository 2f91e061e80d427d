"""A result on disk or at a URL: writing, locking, resuming and opening it."""
