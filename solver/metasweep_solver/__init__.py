"""The pure kernel."""
