"""Sizes, times and counts as people read and write them."""

import re

_PREFIXES = ("", "k", "M", "G", "T", "P")


def parse_size(text: str) -> int:
    """The bytes in "500MB", "1.5 GiB" or "1000"."""
    match = re.fullmatch(r"(\d+\.?\d*) *([kmgtp]?)(i?)b?", text.strip().lower())
    if not match:
        raise ValueError(f"{text!r} is not a size")
    power = [prefix.lower() for prefix in _PREFIXES].index(match[2])
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def size_text(size: float) -> str:
    power = 0
    while size >= 999.5 and power < len(_PREFIXES) - 1:
        size, power = size / 1000, power + 1
    return f"{size:.3g} {_PREFIXES[power]}B"


def time_text(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest} s"
    return f"{minutes // 60:,} h {minutes % 60} min"


def rate_text(points: int, seconds: float) -> str:
    rate = points / max(seconds, 1e-3)
    return f"{rate:,.0f} points/s" if rate >= 10 else f"{rate:.2g} points/s"


def count_text(number: int, noun: str) -> str:
    """Such as "1 point" and "2,000 points"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
