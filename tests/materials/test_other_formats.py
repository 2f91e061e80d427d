"""SOPRA's files, pairs of files, workbooks, padded and clashing rows, broken YAML and everyday names."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from metasweep import Material
from metasweep._errors import InputError
from metasweep._materials import read_database, read_file, search_database
from metasweep._materials.common_names import COMMON_NAMES
from metasweep._study import resolve

HEADER = ["wavelength (nm)", "n", "k"]
ROWS = [[400, 2.2, 0.3], [500, 2.1, 0.2], [600, 2.0, 0.1]]
PROBES = np.array([0.4, 0.45, 0.6])
EXPECTED = [2.2 + 0.3j, 2.15 + 0.25j, 2 + 0.1j]
MAT = "VERSION*1*\nFORMAT*1*\nPOINTS*3*\nDATA1*1*400*2.2*.3*\nDATA1*2*500*2.1*0.2*\nDATA1*3*600*2*1E-1*\nEOF*\n"
N, K = "400 2.2\n500 2.1\n600 2\n", "300 0.4\n700 0\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")

    def read(*contents, **keys):
        paths = [folder / f"{name}.txt" for name, _ in zip("ab", contents, strict=False)]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(paths if len(paths) > 1 else paths[0], **keys)

    return read


def workbook(hidden=(), edits=(), **sheets):
    """The bytes of a workbook. `edits` change its XML, to give what only other programs write."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited := io.BytesIO(), "w") as target:
        for name in source.namelist():
            data = source.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
            for old, new in edits:
                data = data.replace(old, new)
            target.writestr(name, data)
    return edited.getvalue()


FORMULA = [HEADER, ROWS[0], [500, 2.1, "=0.1*2"], ROWS[2]]


@pytest.mark.parametrize(
    ("contents", "keys"),
    [
        ([MAT], {}),
        ([MAT.replace("\n", "")], {}),
        ([MAT.replace("\n", "\r").replace(".", ",")], {}),
        (["4 400 600 2\n2.2 .3\n2.1 .2\n2 .1\n"], {}),
        (["; gold\n2   .6  .4  2\n 2; .1;\n 2.1; .2;\n 2.2; .3;\nend\n\x1a"], {}),
        ([N, K], {"unit": "nm"}),
        (["nm n\n" + N, "wl,k\n0.3,0.4\n0.7,0"], {}),
        (["nm k\n" + K, "nm n\n" + N], {}),
        (["Gold, 2019\n" + N, "# wavelength (nm)\n" + K], {"unit": "nm"}),
        (["nm value\n" + N, "nm value\n" + K], {"columns": ["nm", "n"]}),
        ([N, K], {"columns": ["nm", "n", "k"]}),
        ([N, K.replace(" ", " -")], {"unit": "nm", "loss_sign": "negative"}),
        ([MAT, "DATA:\n- type: tabulated k\n  data: |\n    0.3 0.4\n    0.7 0"], {}),
        ([workbook(a=[[None, w, n] for w, n, _ in ROWS]), K], {"unit": "nm"}),
        (['"λ,n (nm)",n,"λ,k (nm)",k\n400,2.2,300,0.4\n500,2.1,700,0\n600,2,0,0\n'], {}),
        (["  nm    k   nm    n\n 300  0.4  400  2.2\n 700    0  500  2.1\n           600    2\n"], {}),
        (["n,nm,k,nm\n2.2,400,0.4,300\n2.1,500,0,700\n2,600,0,0"], {}),
        (["nm,n,k\n400,2.2,0.3,measured twice\n600,2,0.1"], {}),
        ([workbook(a=[HEADER, *ROWS])], {}),
        ([workbook(a=ROWS)], {"columns": ["nm", "n", "k"]}),
        ([workbook(a=[["Film 7"], [datetime.date(2020, 1, 2)], [], *([None, *row] for row in [HEADER, *ROWS])])], {}),
        ([workbook(a=[["Wavelength\n(nm)", "n", "k"], ["400", "2,2", " 0.3"], [], [*ROWS[2], None, "d", 80]])], {}),
        (
            [
                workbook(
                    notes=[["by Ann"]], fit=[[1, 2], [3, 4]], old=[HEADER, [1, 1, 1]], a=[HEADER, *ROWS], hidden=["old"]
                )
            ],
            {},
        ),
        ([workbook(a=[HEADER, [1, 1, 1]], b=[HEADER, *ROWS])], {"sheet": "b"}),
        ([workbook(k=[[300, 0.4], [700, 0]], n=[row[:2] for row in ROWS])], {"sheet": ["n", "k"], "unit": "nm"}),
        (["4,400,600,2,\n2.2,.3,\n2.1, .2,\n2,.1"], {}),
        ([workbook(a=FORMULA, edits=[(b"<v />", b"<v>0.2</v>")])], {}),
        ([workbook(a=[HEADER, *ROWS], edits=[(b'ref="A1:C4"', b'ref="A1:B2"')])], {}),
        ([workbook(a=[["nm", "k", "nm", "n"], [300, 0.4, 400, 2.2], [700, 0, 500, 2.1], [None, None, 600, 2]])], {}),
    ],
    ids=lambda value: "",
)
def test_each_form_gives_the_same_index(read, contents, keys):
    table = read(*contents, **keys)
    assert_allclose(table.limits("nm"), [400, 600])
    assert_allclose(table.index(PROBES), EXPECTED, rtol=1e-13)


@pytest.mark.parametrize(("head", "middle"), [("1 1.5 2.5 2", 0.6199209921660013), ("3 10000 30000 2", 0.5)])
def test_nk_rows_are_evenly_spaced_in_their_own_unit(read, head, middle):
    assert_allclose(read(f"{head}\n1 0\n2 0.5\n4 0").index(np.array([middle])), 2 + 0.5j)


def test_permittivity_in_two_files_with_their_own_wavelengths(read):
    table = read("400 2\n500 3\n600 5", "300 2\n700 6", columns=["nm", "eps1"])
    assert_allclose(table.index(np.array([0.4, 0.5])) ** 2, [2 + 3j, 3 + 4j])


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(
    counts=st.tuples(st.integers(2, 5), st.integers(2, 5)),
    padding=st.sampled_from(["", "0", "0.000", "NaN", "--", "#N/A"]),
    separator=st.sampled_from([",", ";", "\t", " "]),
)
def test_padding_of_the_shorter_pair_is_no_data(read, counts, padding, separator):
    def pair(count, row, value):
        nanometres = 400 + 200 * row / (count - 1)
        return [f"{nanometres:.11f}", f"{value - nanometres / 1000:.14f}"] if row < count else [padding] * 2

    padding = padding if separator != " " or padding != "#N/A" else "NaN"  # After a space, # starts a comment.
    rows = [pair(counts[0], row, 2.6) + pair(counts[1], row, 0.7) for row in range(max(counts))]
    width = 17 * (separator == " ")
    text = "\n".join(separator.join(cell.rjust(width) for cell in row) for row in [["nm", "n", "nm", "k"], *rows])
    table = read(text)
    assert_allclose(table.limits("nm"), [400, 600])
    assert_allclose(table.index(PROBES), EXPECTED, rtol=1e-11)


@pytest.mark.parametrize("header", ["nm,n,k", "nm,eps1,eps2"])
def test_rows_that_clash_spoil_only_their_neighbourhood(read, header):
    table = read(f"{header}\n300,1,0\n400,1,0\n500,2,0\n500,3,0\n600,1,0\n700,1,0")
    assert_allclose(table.index(np.array([0.3, 0.4, 0.6, 0.65])), 1)
    for wavelength in (0.401, 0.5, 0.599):
        with pytest.raises(InputError, match=r"lines 4 and 5 give different \w+ at 0.5 um"):
            table.index(np.array([0.3, wavelength]))


@pytest.mark.parametrize(
    ("contents", "keys", "message"),
    [
        ([MAT[:70]], {}, "line 5"),
        ([MAT[: MAT.index("DATA1*3")]], {}, "cut off"),
        ([MAT.replace("2.1", "2.1x")], {}, "line 5 has '2.1x'"),
        (["VERSION*1*FORMAT*2*4*1*245*2325*DATA2*1*0.8*0.1*0.3*EOF*"], {}, "formula"),
        (["4 400 600 3\n2.2 .3\n2.1 .2\n2 .1\n"], {}, "need 4 rows.*there are 3"),
        (["4 400 600 2\n2.2 .3\n2.1\n2 .1\n"], {}, "line 3"),
        (["4 400 600 1\n2.2 .3\n2 .1\n"], {"unit": "eV"}, "unit nm"),
        ([N, K], {}, "a.txt: .*no unit"),
        ([N, "wavelength (nm), alpha (1/cm)\n300,1e4\n700,0"], {"unit": "nm"}, "b.txt: the header .* not understood"),
        ([N, "300 1 0.4\n700 1 0"], {"unit": "nm"}, "b.txt: line 1 has more than two"),
        (["NaN 2.3\n" + N, K], {"unit": "nm"}, "line 1, .* not plain numbers"),
        (["400;2,2\n600;2\n1 200;1,9", K], {"unit": "nm"}, "line 3, .* not plain numbers"),
        ([workbook(a=[HEADER, ["400", "2,2", "0"], ["1.200", "2", "0"]])], {}, "thousands"),
        (["nm n\n" + N] * 2, {}, "a.txt and b.txt: the first file gives n and the second n"),
        (["nm n nm k\n400 2 400 0.1\n500 2 500 0.1\n  600 0.1"], {}, "line 4 does not show"),
        (["nm,n,nm,k\n400,2,400,0.1\n500,2,0,0.1"], {}, "line 3: the wavelength must be positive"),
        (["nm,n,nm,k\n400,2,400,0.1\n500,2,500,"], {}, "line 3, column 4 is empty"),
        ([workbook(a=[HEADER, *ROWS], b=[HEADER, *ROWS])], {}, 'a, b all hold tables.*sheet = "a"'),
        ([workbook(gold=[HEADER, *ROWS])], {"sheet": "Gold"}, "did you mean 'gold'"),
        (["nm n\n" + N], {"sheet": "a"}, "text file"),
        ([workbook(a=FORMULA)], {}, "cell C3 .* never been computed"),
        ([workbook(a=FORMULA, edits=[(b"<v />", b"<v>0</v>")])], {}, "cell C3 .* never been computed"),
        ([workbook(a=[HEADER, ROWS[0], [500, datetime.date(2020, 1, 2), 0]])], {}, "line 3, column 2"),
        ([workbook(a=[HEADER, ROWS[0], [500, 2, "#DIV/0!"]])], {}, "line 3, column 3"),
        ([workbook(a=[HEADER[:2], *ROWS])], {}, "column 3"),
        ([workbook(a=[HEADER, *ROWS])[:2000]], {}, "damaged"),
        ([b"\xd0\xcf\x11\xe0" + bytes(600)], {}, r"old \.xls.*save it as \.xlsx"),
        ([b"MATLAB 5.0 MAT-file" + bytes(600)], {}, "MATLAB"),
    ],
    ids=lambda value: "",
)
def test_what_cannot_be_read_is_named(read, contents, keys, message):
    with pytest.raises(InputError, match=message):
        read(*contents, **keys)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ("\tmore: 1", "line 4 .*tab"),
        ("COMMENTS: Film: 100 nm", "line 4 .*colon.*quotes"),
        ('COMMENTS: "Film', "line 4 .*never closed"),
        ('COMMENTS: "A" film', "line 4 .*closing quote"),
        ('COMMENTS: "C:\\my"', "line 4 .*backslash"),
        ("COMMENTS: [1, 2\nSPECS: 1", "line 4 .*bracket"),
        ("COMMENTS: @lab", "line 4 .*in quotes"),
        ("   more: 1", "line 4 .*line up"),
        ("0.5 1 0\nSPECS: 1", "line 4 .*indent it"),
        ("A:\u00a0film\nSPECS: 1", "line 4 .*non-breaking"),
        ("---\nDATA: 1", "line 4 .*second document"),
        ("COMMENTS: µ\x0b", "line 4 .*invisible"),
    ],
)
def test_yaml_errors_give_file_line_and_remedy(read, slip, message):
    with pytest.raises(InputError, match=f"a.txt: {message}") as caught:
        read(f"DATA:\n  - type: tabulated nk\n    data: '0.4 1 0'\n{slip}\n")
    assert not any(word in str(caught.value) for word in ("while ", "<unicode", "token"))


def test_study_reads_a_pair_and_gain_keeps_negative_values(make_study, tmp_path):
    (n := tmp_path / "n.txt").write_text(N)
    (k := tmp_path / "k.txt").write_text("400 -0.1\n600 -0.1")
    glass = {"file": [n, k], "unit": "nm"}
    resolved = resolve(make_study(materials={"glass": glass | {"gain": True}}))
    assert_allclose(resolved.problem().bottom.epsilon, np.array([2.1 - 0.1j, 2 - 0.1j]) ** 2)
    assert set(resolved.checksums) == {str(n), str(k)}
    for keys, message in [
        ({}, "gain = true"),
        ({"file": [n]}, "list of two"),
        ({"file": [n, n.parent / "x"]}, "exist"),
    ]:
        with pytest.raises(InputError, match=f"materials.glass.file: .*{message}"):
            resolve(make_study(materials={"glass": glass | keys}))


@pytest.mark.parametrize(
    ("query", "wanted", "unwanted"),
    [
        ("fused silica", "main/SiO2/Malitson", "main/SiO2/Ghosh-o"),
        ("Fused-Silica malitson", "glass/fused_silica/Malitson", "main/SiO2/Franta"),
        ("silicon nitride", "main/Si3N4/Luke", "main/Si/Schinke"),
        ("silicon dioxide", "main/SiO2/Malitson", "main/SiO/Hass"),
        ("indium tin oxide", "other/In2O3-SnO2/Konig", "main/In/Mathewson"),
        ("graphene", "main/C/Weber", "main/C/Phillip"),
        ("PMMA", "organic/poly_methyl_methacrylate/Sultanova", "main/Au/Johnson"),
        ("potassium hydrogen phthalate", "organic/potassium_hydrogen_phthalate/Moutzouris-α", "main/K/Smith"),
        ("TiN", "main/TiN/Pfluger", "main/Sn/Golovashkin-293"),
    ],
)
def test_everyday_names(query, wanted, unwanted):
    found = search_database(query)
    assert wanted in found and unwanted not in found


def test_every_everyday_name_has_its_entries():
    places = {part for name in search_database("") for part in (name.split("/")[1], name.split("/", 1)[1])}
    elements = {"As", "Ba", "Cd", "Ga", "La", "Sb", "Y"}  # Only their compounds are there.
    assert {place for group in COMMON_NAMES.values() for place in group} - places == elements
    with pytest.raises(InputError, match=r"did you mean '\w+/(SiO2|fused_silica)/"):
        read_database("fused silica")


def test_help_lists_every_key():
    assert all(key in Material.__doc__ for key in Material.model_fields)
