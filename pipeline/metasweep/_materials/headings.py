"""What the heading of a table's column says that it holds."""

import re
import unicodedata
from dataclasses import dataclass

SPECTRAL = ("wavelength", "energy", "frequency", "wavenumber")
OPTICAL = ("n", "k", "eps1", "eps2")

_PLAIN = str.maketrans({"μ": "u", "λ": " lambda ", "ε": " eps ", "κ": " k ", "ν": " nu ", "−": "-", "ä": "a", "ö": "o"})
_PRIMES = str.maketrans({"′": "'", "’": "'", '"': "''", "”": "''"})

# unit: (quantity, spellings). A bare m needs a clean border: it may be all that a code page has left of µm.
_UNITS = {
    "1/cm": ("wavenumber", r"cm\s*\^?[{(]?-1|1/cm"),
    "rad/s": ("frequency", r"rad/s"),
    "nm": ("wavelength", r"nm|nanomet(?:er|re)s?"),
    "um": ("wavelength", r"um|microns?|micromet(?:er|re)s?"),
    "mm": ("wavelength", r"mm"),
    "cm": ("wavelength", r"cm"),
    "m": ("wavelength", r"(?<![^\s(\[_/,])m"),
    "angstrom": ("wavelength", r"å|[aå]ngstroms?"),
    "meV": ("energy", r"mev"),
    "eV": ("energy", r"ev"),
    "THz": ("frequency", r"thz"),
    "GHz": ("frequency", r"ghz"),
    "Hz": ("frequency", r"hz"),
}
_SPECTRAL_WORDS = {
    "wavelength": {"wavelength", "wavelengths", "wl", "wvl", "lambda", "lam", "wave", "length", "wellenlange"},
    "energy": {"energy", "energie", "e", "photon"},
    "frequency": {"frequency", "frequenz", "freq", "f", "nu"},
    "wavenumber": {"wavenumber"},
}
# Where n and k have a spectral column each, it is often tagged with them, as in "λ,n (nm)".
_TAGGED = re.compile(r"(lambda|wavelength|wl|energy) ?[,_][nk](?![a-z])")
_FILLERS = {"in", "of", "the", "part", "vacuum", "unit", "units", "relative", "columns", "dimensionless"}
_REAL = {"re", "real", "r", "1", "'"}
_IMAGINARY = {"im", "imag", "imaginary", "i", "2", "''"}
_INDEX = {"n", "index", "refractive", "refraction"}
_EXTINCTION = {"k", "kappa", "extinction", "coefficient", "coeff"}
_PERMITTIVITY = {"eps", "epsilon", "e", "permittivity", "dielectric", "function", "constant", "epsr", "epsi"}


@dataclass(frozen=True)
class Heading:
    """`quantity` is one of `SPECTRAL` or `OPTICAL`."""

    quantity: str
    unit: str | None = None


def quantity_of(unit: str) -> str:
    return _UNITS[unit][0]


def read_heading(cell: str) -> Heading | None:
    """The meaning of a heading such as "Wavelength (µm)", "E_eV" or "Im(eps)"; None unless every word fits it."""
    text = re.sub(r"(?<=[a-z]{2})(?=Re|Im)", " ", cell[:200])
    text = unicodedata.normalize("NFKC", text).lower().translate(_PLAIN).translate(_PRIMES)
    text = _TAGGED.sub(r"\1", text)
    unit = None
    for candidate, (_, spellings) in _UNITS.items():
        text, found = re.subn(rf"(?<![a-z])(?:{spellings})(?![a-z])", " ", text, count=1)
        if found:
            unit = candidate
            break
    words = set(re.findall(r"[a-z]+|\d+|'+", text)) - _FILLERS
    if unit:
        return Heading(quantity_of(unit), unit) if words <= _SPECTRAL_WORDS[quantity_of(unit)] else None
    for quantity, names in _SPECTRAL_WORDS.items():
        if words and (words <= names or quantity in words):
            return Heading(quantity)
    return _optical(words)


def _optical(words: set[str]) -> Heading | None:
    name = words - _REAL - _IMAGINARY
    imaginary = bool(words & _IMAGINARY) or "epsi" in words
    if not name or (imaginary and words & _REAL - {"r"}):
        return None
    if name <= _INDEX:
        # n2 is a second index, not an imaginary part.
        return None if "2" in words else Heading("k" if imaginary else "n")
    if words <= _EXTINCTION and words & {"k", "kappa", "extinction"}:
        return Heading("k")
    return Heading("eps2" if imaginary else "eps1") if name <= _PERMITTIVITY else None


def read_loose_headings(line: str) -> list[Heading | None]:
    """The headings of a line that does not mark where they end, such as "# photon energy (eV)  n  k"."""
    words = [word for word in re.split(r"[\s,;|]+", line[:1000]) if re.search(r"\w", word)]
    headings: list[Heading | None] = []
    start = 0
    while start < len(words):
        stop, heading = start + 1, None
        for end in range(start + 1, min(start + 6, len(words)) + 1):
            longer = read_heading(" ".join(words[start:end]))
            if longer and (heading is None or _continues(heading, longer, words[end - 1])):
                stop, heading = end, longer
            elif heading and words[end - 1].lower() not in _FILLERS:
                break
        headings.append(heading)
        start = stop
    return headings


def _continues(heading: Heading, longer: Heading, word: str) -> bool:
    """Whether a word belongs to the heading before it, and does not begin the next."""
    alone = read_heading(word)
    if heading.quantity in SPECTRAL:
        return not heading.unit and longer.quantity == heading.quantity and (not alone or alone.quantity in SPECTRAL)
    return alone == heading == longer
