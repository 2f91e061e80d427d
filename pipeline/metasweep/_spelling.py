"""Pieces of messages about what the user wrote."""

import difflib
import reprlib
from collections.abc import Iterable

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 80
_BRIEF.maxlevel = 3


def brief(value: object) -> str:
    """A repr of bounded length."""
    return _BRIEF.repr(value)


def listing(names: Iterable[object], most: int = 14) -> str:
    words = [str(name) for name in names]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def closest(word: object, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that is spelled most like the word, whatever the case, if any is close."""
    folded = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(str(word)[:200].lower(), folded, 1, cutoff)
    return folded[matches[0]] if matches else None


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for an unknown word."""
    choices = list(choices)
    if match := closest(word, choices):
        return f"did you mean {match!r}?"
    return f"choose from {listing(choices)}" if choices else "none is defined"
