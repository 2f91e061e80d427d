"""What is wrong with a YAML file, in plain words."""

import re

import yaml

_ODD_SPACE = r"(^ *|[:-])[\u00a0\u202f]"
_TAB = "it has a tab, which YAML does not allow here; indent with spaces"
_QUOTE = "a quote is opened here and never closed; close it, or remove it"
_BRACKET = "a bracket is opened here and never closed, or its entries lack a comma; correct it"
_INDENT = "it does not line up with the lines around it; indent the entries of one block by the same number of spaces"
_COLON = (
    "it has a colon where no key can be; put text that holds a colon in quotes, or, if this is a key, line it up with "
    "the other keys of its block, and see that the one above has its colon"
)
_KEY = "it is not of the form `key: value`; add the colon and a space, or indent it under the key that it belongs to"
_SPECIAL = "a value starts with a character that has a meaning in YAML; put the value in quotes"

# (the parser's words, whether the slip is where the enclosing piece begins, the remedy)
_SLIPS = (
    ("escape", False, "a backslash in double quotes starts an escape; use single quotes, or / in paths"),
    ("quoted scalar", True, _QUOTE),
    ("flow (sequence|mapping)", True, _BRACKET),
    ("flow node", False, _BRACKET),
    ("mapping values", False, _COLON),
    ("simple key", True, _KEY),
    ("single document", False, "a second document starts here; remove this line, or keep one document in a file"),
    ("cannot start any token|alias|anchor|tag|constructor|directive", False, _SPECIAL),
    ("block scalar", False, "only the end of the line may follow | or >; start the text on the next line"),
    ("unhashable", False, "a key is in brackets or braces; put it in quotes"),
    ("block (mapping|collection)|sequence entries|document start", False, _INDENT),
)


def explain_yaml(error: yaml.YAMLError, text: str) -> str:
    """The number of the line of `text` that the parser stumbled over, the remedy, and the line itself."""
    lines = text.split("\n")
    if isinstance(error, yaml.MarkedYAMLError) and (mark := error.problem_mark or error.context_mark):
        said = f"{error.context} {error.problem}"
        known = next((slip[1:] for slip in _SLIPS if re.search(slip[0], said)), None)
        at_start, remedy = known or (False, "check its indentation, quotes and colons")
        mark = error.context_mark if at_start and error.context_mark else mark
        number = min(mark.line, len(text.rstrip().split("\n")) - 1)
        if "\t" in lines[number][: mark.column + 1] and not at_start:
            remedy = _TAB
        elif remedy == _INDENT and re.search(r"""["'].*["']\s*$""", lines[number][: mark.column]):
            remedy = "text follows a closing quote; put the whole value in one pair of quotes"
        elif spaced := [i for i in (number, max(number - 1, 0)) if re.search(_ODD_SPACE, lines[i])]:
            number, remedy = spaced[0], "it has a non-breaking space; replace it with a plain one"
        elif lines[number].startswith("```"):
            remedy = "it is a fence of Markdown; remove it, and the one at the end"
    else:
        code = getattr(error, "character", 0)
        character = chr(code) if isinstance(code, int) and code > 0 else "\0"
        number = next((i for i, line in enumerate(lines) if character in line), 0)
        remedy = f"it holds the invisible character {character!r}; delete it, and save the file as UTF-8"
    shown = "".join(letter if letter.isprintable() else " " for letter in lines[number][:200]).strip()
    return f"line {number + 1} is not valid YAML: {remedy}\n    {shown}"
