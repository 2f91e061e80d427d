"""Choosing the truncation, estimating its error, and flagging what is doubtful."""
