"""Whether a store holds the same study as a job, and if not, where they differ."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

_ABSENT = object()
_LONGEST_VALUE = 60


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """One phrase for each key or file that differs between two results' attributes."""
    phrases = [
        f"{key} is {_show(old)} in the store and {_show(new)} now"
        for key, old, new in _unequal("", _parse(stored, "study"), _parse(wanted, "study"))
    ]
    for name, old, new in _unequal("", _parse(stored, "checksums"), _parse(wanted, "checksums")):
        change = "is newly read" if old is _ABSENT else "is no longer read" if new is _ABSENT else "has changed"
        phrases.append(f"{name} {change} (by its checksum)")
    return phrases


def _parse(attrs: Mapping[str, Any], name: str) -> Any:
    # NaN and the infinities stay text, so that each equals itself.
    return json.loads(attrs.get(name, "{}"), parse_constant=str)


def _unequal(key: str, old: Any, new: Any) -> Iterator[tuple[str, Any, Any]]:
    """The innermost keys whose values differ, with both values."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from _unequal(f"{key}.{name}" if key else name, old.get(name, _ABSENT), new.get(name, _ABSENT))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _unequal(f"{key}[{index}]", *pair)
    elif old != new:
        yield key, old, new


def _show(value: Any) -> str:
    if value is _ABSENT or value is None:
        return "not set"
    text = json.dumps(value, ensure_ascii=False)
    if len(text) <= _LONGEST_VALUE:
        return text
    return f"a list of {len(value):,}" if isinstance(value, list) else f"{text[:_LONGEST_VALUE]}…"
