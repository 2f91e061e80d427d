"""The YAML files of refractiveindex.info: tables of n and k, formulas, or one of each."""

import re
from typing import Any

import numpy as np

from metasweep._errors import InputError
from metasweep._materials.dispersion import Curves, Dispersion, Formula, Samples, positive_loss
from metasweep._materials.formulas import MOST_COEFFICIENTS
from metasweep._spelling import brief, suggest

_TABLES = {"tabulated nk": "nk", "tabulated n": "n", "tabulated k": "k"}
_FORMULAS = {f"formula {number}": number for number in MOST_COEFFICIENTS}
_MAX_DEPTH = 20


def is_yaml(text: str) -> bool:
    return re.search(r"""^[ {]*["']?DATA["']? *:""", text, re.MULTILINE) is not None and "type" in text


def parse_yaml(text: str) -> Curves:
    blocks = _load(text).get("DATA")
    if not isinstance(blocks, list) or not all(isinstance(block, dict) for block in blocks):
        raise InputError("DATA must be a list of blocks; start each with a line such as `  - type: tabulated nk`")
    curves: dict[str, Any] = {}
    for block in blocks:
        kind = " ".join(str(block.get("type", "")).split())
        if kind in _TABLES:
            found: dict[str, Any] = _table(block, _TABLES[kind])
        elif kind in _FORMULAS:
            found = {"n": _formula(block, _FORMULAS[kind])}
        else:
            raise InputError(f"DATA has the unknown type {brief(kind)}; {suggest(kind, [*_TABLES, *_FORMULAS])}")
        if twice := found.keys() & curves.keys():
            raise InputError(f"DATA gives {min(twice)} twice; keep one block")
        curves |= found
    return curves


def yaml_dispersion(curves: dict[str, Any], loss_sign: str | None) -> Dispersion:
    if "n" not in curves:
        raise InputError("DATA has no refractive index n; add a block for it, or give file = [n's file, this file]")
    # Published data have noise below zero, so only a k that is never positive puts the convention in doubt.
    if "k" in curves and (loss_sign or curves["k"].values.max() <= 0):
        curves["k"] = positive_loss("k", curves["k"], loss_sign)
    return Dispersion(**curves)


def _load(text: str) -> dict[str, Any]:
    """The document with every scalar as text. Aliases and deep nesting, which can be made to explode, are refused."""
    import yaml

    from metasweep._yaml_errors import explain_yaml

    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        depth = 0
        for event in yaml.parse(text, loader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if isinstance(event, yaml.AliasEvent):
                raise InputError("YAML aliases are not allowed; write the values out")
            if depth > _MAX_DEPTH:
                raise InputError(f"the YAML is nested too deeply; the limit is {_MAX_DEPTH} levels")
        document = yaml.load(text, loader)
    except yaml.YAMLError as error:
        raise InputError(explain_yaml(error, text)) from None
    return document if isinstance(document, dict) else {}


def _numbers(key: str, text: Any) -> list[float]:
    words = text if isinstance(text, list) else str(text).split()
    try:
        numbers = [float(word) for word in words]
    except (TypeError, ValueError):
        numbers = []
    if not numbers or not np.isfinite(numbers).all():
        raise InputError(f"`{key}` must be numbers with spaces between them, not {brief(text)}")
    return numbers


def _table(block: dict[str, Any], names: str) -> dict[str, Samples]:
    rows = [_numbers("data", line) for line in str(block.get("data", "")).splitlines() if line.strip()]
    if not rows:
        raise InputError(f"the block of {names} has no `data`")
    hint = "" if len(rows) > 1 else "; several rows need a line `data: |` above them"
    for row in rows:
        if len(row) != 1 + len(names) or row[0] <= 0:
            raise InputError(
                f"each row needs a positive wavelength and {' and '.join(names)}, unlike {brief(row)}{hint}"
            )
    wavelengths, *columns = np.array(rows).T
    return {name: Samples.in_any_order(wavelengths, column) for name, column in zip(names, columns, strict=True)}


def _formula(block: dict[str, Any], number: int) -> Formula:
    coefficients = _numbers("coefficients", block.get("coefficients", ""))
    if len(coefficients) > (most := MOST_COEFFICIENTS[number]):
        raise InputError(f"formula {number} has at most {most} coefficients, not {len(coefficients)}")
    limits = _numbers("wavelength_range", block.get("wavelength_range", block.get("range", "")))
    if len(limits) != 2 or min(limits) <= 0:
        raise InputError(f"`wavelength_range` must be two positive wavelengths in um, not {brief(limits)}")
    return Formula(number, tuple(coefficients), (min(limits), max(limits)))
