"""Tables of samples and lists of radii: the same values from every form, and a message where there is doubt."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.readers import read_formation_factors, read_permeabilities, read_radii
from hpchomog.labdata.text import read_text

MD = 9.869233e-16
FORMS = sorted((Path(__file__).parent / "tables").glob("[a-z]*"))
SHARED = Path(__file__).parents[3] / "shared" / "data"


def millidarcies(path, **options):
    return list(read_permeabilities(path, True, ReadingOptions(**options)).values / MD)


@pytest.mark.parametrize("path", FORMS, ids=lambda path: path.name)
def test_every_form_gives_the_same_values(path):
    unit = "mD" if path.name.startswith("bare") else None
    assert millidarcies(path, unit=unit) == pytest.approx([12.5, 0.75, 1250, 0])


@pytest.mark.parametrize(
    "text",
    [
        "Well 7 cored in 2020\nid k_mD\n1 1.5\n2 2\n",
        "Well,7\nid,k (mD)\na,1.5\nb,2\n",
        "id,k (mD)\n#1,1.5\n#2,2\n",
        "sep=;\nid;k (mD)\na;1,5\nb;2\n",
        'id,"k\n(mD)"\na,1.5\nb,2\n',
        "Permeability, mD\n1,5\n2,0\n",
        "k\nnD\n1.5e6\n2e6\n",
        "id, k (mD)\n1, 1.5\n2, 2\n",
        "id,k (mD)\na,1.5\nid,k (mD)\nb,2\n",
        "id,phi\nc,4\nd,5\n\nid,k (mD)\na,1.5\nb,2\n",
    ],
)
def test_awkward_headers(write, text):
    assert millidarcies(write(text)) == pytest.approx([1.5, 2])


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_random_dialects_read_back(tmp_path_factory, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    values = [12.5, *data.draw(st.lists(st.none() | st.integers(0, 10**8).map(lambda n: n / 1000), max_size=8)), 0.25]
    separator, decimal, style = pick(",", ";", "\t", "|", " ", "   "), pick(".", ","), pick(".3f", ",.3f", ".9e", ".9E")
    spaces, exponent = separator.isspace() and separator != "\t", pick("E", "D")
    missing, order = pick("-", "n/a", "-999.25", "NaN" if spaces else ""), data.draw(st.permutations(range(3)))
    pad, quote_all = "" if spaces else pick("", " "), pick(False, True)

    def number(value):
        text = format(value, style).replace("E", exponent)
        return text.translate(str.maketrans(",.", ".,")) if decimal == "," else text

    def line(row):
        row = [f'"{cell}"' if quote_all or separator[0] in cell else cell for cell in row]
        return (separator + pad).join(row[i] for i in order)

    name = pick("k", "Perméabilité", "AIR PERM", "Kh")
    header = pick([["plug", "depth (m)", f"{name} (mD)"]], [["plug", "depth", name], ["(-)", "(m)", "[mD]"]])
    lines = [*pick([], ["Permeability of well 7", ""], ["# exported, by; hand"]), *map(line, header)]
    for i, value in enumerate(values):
        lines += [line([f"P-{i}", number(3100.25 + i), missing if value is None else number(value)]), *pick([], [""])]
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1250")
    path.write_bytes(pick("\n", "\r\n", "\r").join(lines).encode(encoding))
    column = read_permeabilities(path, True, ReadingOptions())
    assert list(column.values / MD) == pytest.approx([value for value in values if value is not None])
    assert (f"({values.count(None)} missing)" if None in values else "none left out") in column.summary


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("k (mD)\n2\n<0.01\n", "line 3: '<0.01'.*--censored", {"censored": "half"}, [2, 0.005]),
        ("k (mD)\n2\n> 5000\n", "line 3.*--censored limit or drop", {"censored": "limit"}, [2, 5000]),
        ("k (mD)\n2\n<LOD\n", "line 3.*--censored", {"censored": "drop"}, [2]),
        ("k (mD)\n2\n−3\n", "line 3: '-3'.*--negative", {"negative": "zero"}, [2, 0]),
        ("id,k (mD)\na,2\nb,3\nTotal,5\n", "line 4.*'Total'.*--skip-lines 4", {"skip_lines": "4"}, [2, 3]),
        ("k (mD);id\n2;a\n3;b\n2,5;Mittelwert\n", "line 4.*--skip-lines 4", {"skip_lines": "data:4;radii:2"}, [2, 3]),
        ("k (mD)\n2\n3\n9.125\n14.125\n", "line 5: 14.125 is the sum", {"skip_lines": "5"}, [2, 3, 9.125]),
        ("k (mD)\n1,234\n15\n", "line 2: '1,234'.*--decimal", {"decimal": "point"}, [1234, 15]),
        ("k (mD)\n1,234\n1,001\n", "line 2: '1,234'.*--decimal", {"decimal": "comma"}, [1.234, 1.001]),
        ("id;k (mD)\na;1.234\nb;15\n", "line 2: '1.234'.*--decimal", {"decimal": "comma"}, [1234, 15]),
        ("id;k (mD)\na;1.5\nb;2,5\n", "line 3: '2,5'.*line 2", {"skip_lines": "3"}, [1.5]),
        ("id,k (mD)\na,2\nb,1,5\nc,3\n", "line 3: 3 cells", {"skip_lines": "3"}, [2, 3]),
        ("id phi k_mD\na 0.2 2\nb 0.1\nc 0.3 3\n", "line 3: 2 cells", {"skip_lines": "3"}, [2, 3]),
        ("k (mD)\n2\nbroken\n3\n4\n", "line 3: 'broken'", {"skip_lines": "3-4"}, [2, 4]),
        ("id,k (mD)\na,1O.5\nb,2\n", "line 2: '1O.5'", {"skip_lines": "2"}, [2]),
        ("id,k (mD)\na,1\nb,2\nc,no perm\nd,3\ne,4\n", "line 4: 'no perm'", {"skip_lines": "4"}, [1, 2, 3, 4]),
        ("k (mD)\n2\n1e999\n", "line 3.*too large", {"skip_lines": "3"}, [2]),
        ("kx (mD),ky (mD)\n1.5,2\n3,4\n", "--column.*1 'kx .mD.', 2 'ky .mD.'", {"column": "KY"}, [2, 4]),
        ("1 5.5\n2 6.5\n", "--column", {"column": "2", "unit": "mD"}, [5.5, 6.5]),
        ("1,12\n2,35\n3,8\n", "line 1.*--decimal", {"decimal": "point", "column": "2", "unit": "mD"}, [12, 35, 8]),
        ("perm\n2\n3\n", "--unit", {"unit": "D"}, [2000, 3000]),
        ("MD,Value\n3100.5,2\n3101.5,3\n", "--column", {"column": "val", "unit": "md"}, [2, 3]),
    ],
)
def test_doubt_gets_a_message_and_an_option_settles_it(write, text, message, options, expected):
    with pytest.raises(InputError, match=message):
        millidarcies(write(text))
    assert millidarcies(write(text), **options) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("k (mD)\n2\n", {"unit": "m2"}, "line 1.*says mD, but --unit says m2"),
        ("k\n2 mD\n3 D\n", {}, "line 3.*one unit"),
        ("k (mD)\n2\n", {"unit": "acre"}, "--unit must be one of"),
        ("log10 k (mD)\n2\n", {}, "logarithms"),
        ("k x 1e15 (m2)\n2\n", {}, "scaled"),
        ("k m/d\n2\n", {}, "no known unit"),
        ("id,k (mD)\na,broken\nb,2\n", {}, "line 2: 'broken'"),
        ("id,k (mD)\na,1\nb,2\n\nid,k (D)\nc,4\n", {}, "line 5.*5-6 if another table"),
        ("id,k (mD)\na,1\nb,2\nSource: lab 3, 2020\n", {}, "line 4.*not a sample"),
        ("Plug no Air perm (mD)\nA 1.5\nB 2.5\n", {}, "line 1: 4 names for 2 columns"),
        ("porosity\n0.2\n", {"unit": "mD"}, "--column"),
        ("k (mD)\n2\n", {"column": "7"}, "no column matches"),
        ("k (mD)\n2\n", {"censored": "maybe"}, "--censored must be"),
        ("k (mD)\n2\n", {"skip_lines": "5-2"}, "--skip-lines takes"),
        ("depth,k (mD)\n1.5,-\n2.5,-\n", {}, "2 missing"),
        ('id,k (mD)\n"a,1\nb,2\n"c",3\n', {}, "line 2.*quotation"),
        ("", {}, "no numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not a text file"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as xlsx"),
        (b"PK\x03\x04 and no more", {}, "not a readable xlsx"),
    ],
)
def test_refusals(write, text, options, message):
    with pytest.raises(InputError, match=message):
        millidarcies(write(text), **options)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("k/µm²", 1e-12),
        ("K [m^2]", 1),
        ("Permeability, mD", MD),
        ("perm in milli darcy", MD),
        ("k_D", 1e3 * MD),
        ("k (10⁻³ µm²)", 1e-15),
        ("k (1e-15 m2)", 1e-15),
        ("k (air) (microdarcy)", 1e-3 * MD),
        ("k_mD_air", MD),
    ],
)
def test_units_in_headers(write, name, size):
    assert list(read_permeabilities(write(f"{name}\n2.5\n3\n"), True, ReadingOptions()).values / size) == pytest.approx(
        [2.5, 3]
    )


def test_summary_accounts_for_every_row(write):
    path = write("id,k (mD)\na,1\nb,-\n#c,4\nd,<1\ne,-2\nf,9\ng,5\n")
    column = read_permeabilities(path, True, ReadingOptions(censored="limit", negative="drop", skip_lines="7"))
    assert column.summary == (
        "table.csv: column 'k (mD)' in mD, 3 values read, "
        "4 left out (1 skipped on request, 1 commented out, 1 missing, 1 negative), 1 censored taken as the limit"
        "; least 1, median 1, greatest 5 mD"
    )


def test_lattice_units_and_formation_factors(write):
    path = write("k,FF\n0.5,12.5\n0.25,20\n")
    assert list(read_permeabilities(path, False, ReadingOptions()).values) == [0.5, 0.25]
    assert list(read_formation_factors(path, ReadingOptions()).values) == [12.5, 20]
    with pytest.raises(InputError, match="--spacing"):
        read_permeabilities(path, False, ReadingOptions(unit="mD"))


def test_radii_and_diameters(write):
    for text in (
        "Pore diameter (µm)\n4\n6\n",
        "R\nnm\n2000\n3000\n",
        "Ø (um)\n4\n6\n",
        "d_um\n4\n6\n",
        "diameter (um),radius (nm)\n4,2000\n6,3000\n",
    ):
        assert list(read_radii(write(text), None, ReadingOptions()).values * 1e6) == pytest.approx([2, 3])
    assert not read_radii(write("2\n3\n"), None, ReadingOptions()).physical
    for text in ("pore size\n4\n6\n", "Throat diameters\n\nid,value\na,4\nb,6\n"):
        with pytest.raises(InputError, match="--radii-are"):
            read_radii(write(text), None, ReadingOptions())
        assert list(read_radii(write(text), None, ReadingOptions(radii_are="diameters")).values) == [2, 3]
    for text, message in (("r,count\n1.5,10\n2.5,30\n", "histogram"), ("r\n0\n2\n", "line 2.*--negative drop")):
        with pytest.raises(InputError, match=message):
            read_radii(write(text), None, ReadingOptions())


def test_sheets_and_formulas(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for title, last in (("Old", "=A2*2"), ("New", 1.234)):
        sheet = book.create_sheet(title)
        for cell in ("k (mD)", 2, last):
            sheet.append([cell])
    book.save(path)
    assert millidarcies(path, sheet="new") == pytest.approx([2, 1.234])
    for sheet, message in ((None, "--sheet one of 'Old', 'New'"), ("Old", "line 3.*formula"), ("x", "no sheet")):
        with pytest.raises(InputError, match=message):
            millidarcies(path, sheet=sheet)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "cp1251"])
def test_text_is_decoded(write, encoding):
    assert read_text(write('a = "8µm"\r\nb\rc'.encode(encoding)), "case file", 99) == 'a = "8µm"\nb\nc'


def test_unreadable_text(tmp_path):
    for path, message in ((tmp_path, "is a directory"), (tmp_path / "none", "does not exist")):
        with pytest.raises(InputError, match=f"case file.*{message}"):
            read_text(path, "case file", 99)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real measurements are absent")
def test_real_tables():
    cubes = read_permeabilities(SHARED / "berea-cubes.csv", True, ReadingOptions(column="kx")).values
    assert (cubes.mean() * 1e13, cubes.var(ddof=1) / cubes.mean() ** 2) == pytest.approx((2.28564, 0.118805), rel=1e-5)
    plugs = read_permeabilities(SHARED / "capelle-plugs.csv", True, ReadingOptions())
    assert "149 values read, 8 left out (8 missing)" in plugs.summary
    mean = plugs.values.mean()
    assert (mean / MD, plugs.values.var(ddof=1) / mean**2) == pytest.approx((8.84, 3.93), abs=0.005)
    logs = np.log(read_radii(SHARED / "berea-throat-radii.csv", None, ReadingOptions()).values)
    assert (len(logs), logs.mean(), logs.std()) == pytest.approx((12545, -12.103, 0.774), abs=5e-4)
