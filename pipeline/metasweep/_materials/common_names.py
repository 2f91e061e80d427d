"""The everyday names of materials. The offline copy of the database names its books by formula only."""

import re
from collections.abc import Collection


def _symbols(text: str) -> dict[str, str]:
    return dict(re.findall(r"(\w+):(\w+)", text))


_ELEMENTS = _symbols("""
    aluminium:Al aluminum:Al antimony:Sb argon:Ar arsenic:As barium:Ba beryllium:Be bismuth:Bi boron:B cadmium:Cd
    caesium:Cs calcium:Ca carbon:C cerium:Ce cesium:Cs chrome:Cr chromium:Cr cobalt:Co copper:Cu erbium:Er gallium:Ga
    germanium:Ge gold:Au hafnium:Hf helium:He indium:In iridium:Ir iron:Fe krypton:Kr lanthanum:La lead:Pb lithium:Li
    magnesium:Mg manganese:Mn mercury:Hg molybdenum:Mo neon:Ne nickel:Ni niobium:Nb palladium:Pd platinum:Pt
    potassium:K rhenium:Re rhodium:Rh rubidium:Rb ruthenium:Ru scandium:Sc selenium:Se silicon:Si silver:Ag sodium:Na
    strontium:Sr tantalum:Ta tellurium:Te tin:Sn titanium:Ti tungsten:W vanadium:V xenon:Xe ytterbium:Yb yttrium:Y
    zinc:Zn zirconium:Zr
""")
_ANIONS = _symbols("""
    antimonide:Sb arsenide:As bromide:Br carbide:C chloride:Cl fluoride:F hydride:H iodide:I nitride:N oxide:O
    phosphide:P selenide:Se sulfide:S sulphide:S telluride:Te
""")
_COUNTS = {"": r"\d*", "mon": "", "mono": "", "di": "2", "tri": "3", "pent": "5"}

_FUSED_SILICA = "fused_silica SiO2/Malitson SiO2/Arosa SiO2/Franta SiO2/Franta-25C SiO2/Franta-300C SiO2/Nyakuchena"
# name: books, or book/page
_OTHERS = {
    "alumina": "Al2O3",
    "amorphous silicon": "Si/Pierce",
    "anatase": "TiO2/Jolivet-anatase",
    "azo": "Al-ZnO",
    "barium titanate": "BaTiO3",
    "borosilicate": "BK7",
    "brass": "Cu-Zn",
    "calcite": "CaCO3",
    "crown glass": "BK7",
    "crystalline silicon": "Si/Aspnes Si/Green-2008 Si/Schinke Si/Franta",
    "diamond": "C/Peter C/Phillip C/Dore C/Taylor",
    "dmso": "dimethyl_sulfoxide",
    "float glass": "soda-lime",
    "fused quartz": _FUSED_SILICA,
    "fused silica": _FUSED_SILICA,
    "glycerin": "glycerol",
    "graphene": "C/Weber C/Song C/El-Sayed C/Tikuisis",
    "graphite": "C/Djurisic-o C/Djurisic-e C/Querry-Pyrolytic",
    "gst": "Ge2Sb2Te5",
    "hafnia": "HfO2",
    "hbn": "BN",
    "hydrogen": "H2",
    "ice": "H2O/Warren-1984 H2O/Warren-2008",
    "indium tin oxide": "In2O3-SnO2",
    "isopropanol": "propanol/Sani-formula propanol/Sani propanol/Myers",
    "ito": "In2O3-SnO2",
    "lithium niobate": "LiNbO3",
    "lithium tantalate": "LiTaO3",
    "nitrogen": "N2",
    "oxygen": "O2",
    "pdms": "polydimethylsiloxane",
    "perovskite": "CH3NH3PbI3 CH3NH3PbBr3 CH3NH3PbCl3 CsPbI3 CsPbBr3 CsPbCl3",
    "pet": "polyethylene_terephthalate",
    "plexiglass": "poly_methyl_methacrylate",
    "pmma": "poly_methyl_methacrylate",
    "polyimide": "Kapton",
    "pva": "polyvinyl_alcohol",
    "quartz": "SiO2",
    "quartz glass": _FUSED_SILICA,
    "rutile": "TiO2/Devore-o TiO2/Devore-e",
    "sapphire": "Al2O3",
    "silica": "SiO2",
    "silica glass": _FUSED_SILICA,
    "strontium titanate": "SrTiO3",
    "su 8": "Microchem_SU8_2000 Microchem_SU8_3000",
    "tin": "Sn TiN",
    "titania": "TiO2",
    "water": "H2O",
    "window glass": "soda-lime",
    "yag": "Y3Al5O12",
    "zirconia": "ZrO2",
}
COMMON_NAMES = {name: tuple(places.split()) for name, places in (_ELEMENTS | _OTHERS).items()}


def places_of(phrase: str, books: Collection[str]) -> tuple[str, ...]:
    """The books, or book/page, that a name such as "gold", "fused silica" or "zinc oxide" stands for."""
    name = re.sub(r"[-_]", " ", phrase.lower())
    compound = re.fullmatch(rf"(\w+) ({'|'.join(_COUNTS)})({'|'.join(_ANIONS)})", name)
    if compound and compound[1] in _ELEMENTS:
        formula = rf"{_ELEMENTS[compound[1]]}\d*{_ANIONS[compound[3]]}{_COUNTS[compound[2]]}"
        return tuple(book for book in books if re.fullmatch(formula, book))
    return COMMON_NAMES.get(name, ())
