"""Files in the forms that laboratories deliver, and the options that point to a table in any other form."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from labdata.plug_tables import read_permeabilities

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.readers import read_mercury, read_plugs, read_radii

MD = 9.869233e-16
PSI = 6894.757293168
SHARED = Path(__file__).parents[3] / "shared" / "data"
HEADER = ["P (psi)", "Hg saturation"]
POINTS = [[10, 0], [20, 0.2], [50, 0.6], [100, 0.9], [200, 1]]
SATURATIONS = [saturation for _, saturation in POINTS]
NUMBERED_AXES = {"pressure_column": "1", "saturation_column": "2", "pressure_unit": "psi"}

needs_real_data = pytest.mark.skipif(not SHARED.is_dir(), reason="the real measurements are absent")


def delivered(number):
    return next((Path(__file__).parent / "laboratory").glob(f"{number}*"))


def plugs(*paths, data=None, **options):
    return read_plugs(paths, data, ReadingOptions(**options)).plugs


def millidarcies(source, **options):
    return list(read_permeabilities(source, True, ReadingOptions(**options)).values / MD)


def text(rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


@pytest.mark.parametrize("options", [{}, NUMBERED_AXES])
@pytest.mark.parametrize("number", ["04a", "04b", "04c", "04d", "05a", "05b", "06"])
def test_one_curve_in_many_forms(number, options):
    pressures, saturations = np.loadtxt(delivered("06"), skiprows=3).T
    (plug,) = plugs(delivered(number), **options)
    assert plug.name == delivered(number).stem
    assert plug.curve.radii == pytest.approx(0.743063 / (pressures * PSI), rel=1e-5)
    assert plug.curve.saturation == pytest.approx(saturations, abs=1e-4)
    assert plug.curve.pressure_unit == ("psi", PSI)


def test_a_bare_column_that_levels_off_below_a_half_is_a_volume(capsys):
    (plug,) = plugs(delivered("02"), pressure_unit="psi")
    assert plug.curve.saturation[[12, -1]] == pytest.approx([0.2192 / 0.41, 1])
    assert "read as a volume" in capsys.readouterr().err


@pytest.mark.parametrize("data", [None, delivered("03")])
def test_a_sheet_for_each_plug(data):
    found = plugs(delivered("03"), data=data)
    assert [plug.name for plug in found] == ["4", "9", "15B"]
    assert [plug.permeability / MD for plug in found] == pytest.approx([21, 1.6, 0.12])
    assert [plug.curve.saturation[8] for plug in found] == [0.9057, 0.4585, 0.0659]


@pytest.mark.parametrize(("number", "count", "mean"), [("07", 6, 129.83), ("08", 5, 1.33), ("09", 7, 0.4957)])
def test_tables_of_permeabilities(capsys, number, count, mean):
    values = millidarcies(delivered(number))
    assert (len(values), np.mean(values)) == pytest.approx((count, mean), rel=1e-4)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("options", [{}, NUMBERED_AXES])
def test_a_curve_continued_to_the_right(options):
    for curve in plugs(delivered("10"), **options)[0].curve, read_mercury(delivered("10"), ReadingOptions(**options)):
        assert len(curve.radii) == 20
        assert list(curve.saturation[[11, 12, 19]]) == [0.6711, 0.7904, 0.9996]


def test_a_file_for_each_plug(write):
    files = delivered("11_plug_A"), delivered("11_plug_B")
    assert [plug.name for plug in plugs(*files)] == ["11_plug_A", "11_plug_B"]
    data = write("sample,porosity\n11_plug_B,0.1\n11_plug_A,0.2\n")
    assert [plug.porosity for plug in plugs(*files, data=data)] == [0.2, 0.1]
    with pytest.raises(InputError, match="both hold sample 11_plug_A"):
        plugs(files[0], files[0])


def test_a_row_for_each_plug():
    found = plugs(delivered("12"))
    assert [plug.name for plug in found] == ["C1", "C2", "C3"]
    assert (found[1].permeability / MD, found[1].porosity) == pytest.approx((6.3, 0.132))
    assert found[1].curve.saturation == pytest.approx([0, 0, 0.22, 0.53, 0.67, 0.76])
    assert found[1].curve.radii == pytest.approx(0.144 / PSI / np.array([2, 5, 10, 25, 60, 150]))


def test_a_pair_of_columns_for_each_plug():
    first, second = plugs(delivered("13"))
    assert (first.name, second.name) == ("Plug A", "Plug B")
    assert (first.curve.saturation[5], second.curve.saturation[5]) == (0.5041, 0.0259)
    assert second.curve.pressures[-1] == pytest.approx(30000 * PSI)


@pytest.mark.parametrize("titles", [[], ["Intrusion", "", "Extrusion"]])
def test_pairs_of_columns_that_may_not_be_plugs_are_asked_about(write, titles):
    with pytest.raises(InputError, match="--pressure-column"):
        plugs(write(text([titles, HEADER * 2, *(point * 2 for point in POINTS)])))


def test_columns_that_differ_are_still_asked_about(write):
    rows = [[*point, other] for point, other in zip(POINTS, [1, 0.9, 0.8, 0.3, 0.2], strict=True)]
    with pytest.raises(InputError, match="several columns could be the saturation"):
        plugs(write(text([[*HEADER, "Water saturation"], *rows])))


def test_each_sheet_has_its_own_notes_and_faults(workbook):
    curve = [HEADER, *POINTS]
    path = workbook(A=[["Contact angle:", 130], [], *curve], B=curve, C=[*curve, [300, "oops"]], Extrusion=curve)
    table = read_plugs([path], None, ReadingOptions())
    first, second, third = table.plugs
    assert "130 degrees" in first.curve.summary
    assert "140 degrees" in second.curve.summary
    assert "sheet 'C', line 7: 'oops'" in third.fault
    assert table.summaries[-1] == "book.xlsx: no curve is read from 1 sheet: 'Extrusion'"
    assert [plug.name for plug in plugs(path, sheet="B")] == ["book"]


@pytest.mark.parametrize(
    ("name", "depth"), [("Depth (m)", 1000), ("Depth (ft)", 304.8), ("Depth", None), ("Length (cm)", None)]
)
def test_depths_come_from_the_summary_sheet(workbook, name, depth):
    names = ["Sample", name, "k (mD)", "Entry pressure (psi)", "Pore volume (cc)"]
    summary = [names, ["A", 1000, 5, 12, 1.1], ["B", "lost", 7, 11, 1.3]]
    first, second = plugs(workbook(Summary=summary, A=[HEADER, *POINTS], B=[HEADER, *POINTS]))
    assert first.depth == pytest.approx(depth)
    assert (second.depth, second.fault, second.permeability) == (None, None, pytest.approx(7 * MD, abs=0))


def test_a_curve_against_radius_has_pascals(write):
    curve = read_mercury(write("Radius (um),S\n20,0\n10,0.2\n5,0.6\n2,1\n"), ReadingOptions())
    assert curve.pressure_unit == ("Pa", 1.0)


STACKED = [["id", "k (mD)"], ["a", 1], ["b", 2], ["id", "k (D)"], ["c", 3], ["d", 4]]


@pytest.mark.parametrize("form", [text, list])
@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        (STACKED, {"header_line": "4"}, [3000, 4000]),
        (STACKED, {"range": "a1:b3"}, [1, 2]),
        (STACKED, {"range": "A5:B6", "header_line": "4"}, [3000, 4000]),
        (STACKED, {"range": "mercury:A1:B3,data:B5:B6", "unit": "mD"}, [3, 4]),
        ([["id", "k"], ["", "mD"], ["a", 1], ["b", 2]], {"header_line": "1"}, [1, 2]),
        ([["Plug", "Air"], ["no", "k (mD)"], ["a", 1], ["b", 2]], {"header_line": "1-2", "column": "air"}, [1, 2]),
        ([["kx (mD)", "ky (mD)", "kz (mD)"], [1, 2, 3], [4, 5, 6]], {"range": "B1:B9"}, [2, 5]),
        ([["k (mD)"], ["Lost"], [1], [-9.0], ["n.d."], [9]], {"missing": "-9.00,N.D.,lost"}, [1, 9]),
    ],
)
def test_the_table_may_be_pointed_out(write, form, rows, options, expected):
    assert millidarcies(write(form(rows)), **options) == pytest.approx(expected)


def test_missing_codes_apply_in_memory():
    assert millidarcies([1, 9999, 2], unit="mD", missing="9999") == pytest.approx([1, 2])


def test_a_note_beside_the_range_still_holds(write):
    rows = [HEADER, [*POINTS[0], "", "Contact angle:", 130], *POINTS[1:]]
    curve = read_mercury(write(text(rows)), ReadingOptions(range="A1:B6"))
    assert list(curve.saturation) == SATURATIONS
    assert "130 degrees" in curve.summary


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"range": "B3:A1"}, "--range takes"),
        ({"range": "3-5"}, "--range takes"),
        ({"range": "X1:Z9"}, "no values"),
        ({"header_line": "0"}, "--header-line takes"),
        ({"header_line": "40"}, "no names at --header-line"),
    ],
)
def test_options_that_point_nowhere(write, options, message):
    with pytest.raises(InputError, match=message):
        millidarcies(write(text(STACKED)), **options)


@needs_real_data
def test_a_real_workbook():
    found = plugs(SHARED / "poseidon-mercury.xls")
    assert len(found) == 26
    assert all(plug.curve and plug.permeability and plug.porosity and plug.depth for plug in found)
    plug = found[19]
    assert plug.name == "19DS"
    assert (plug.permeability / MD, plug.porosity, plug.depth) == pytest.approx((0.051, 0.085, 5090.18))


@needs_real_data
@pytest.mark.parametrize(("name", "column"), [(None, 1), ("BVocc raw (%)", 1), ("corrected", 2)])
def test_a_real_share_of_the_bulk_volume(name, column):
    volumes = np.loadtxt(SHARED / "clerke-mercury.csv", delimiter=",", skiprows=1)[:, column]
    (plug,) = plugs(SHARED / "clerke-mercury.csv", saturation_column=name)
    assert plug.curve.saturation == pytest.approx(volumes / volumes.max())


def test_a_mean_beneath_plugs_in_rows_is_no_plug(write):
    path = write(delivered("12").read_text() + "Mean,16.5,13.7,100,90,74,49,34,25\n")
    assert [plug.name for plug in plugs(path)] == ["C1", "C2", "C3"]


@needs_real_data
def test_real_tables():
    cubes = read_permeabilities(SHARED / "berea-cubes.csv", True, ReadingOptions(column="kx")).values
    assert (cubes.mean() * 1e13, cubes.var(ddof=1) / cubes.mean() ** 2) == pytest.approx((2.28564, 0.118805), rel=1e-5)
    plugs = read_permeabilities(SHARED / "capelle-plugs.csv", True, ReadingOptions())
    assert "149 values read, 8 left out (8 missing)" in plugs.summary
    mean = plugs.values.mean()
    assert (mean / MD, plugs.values.var(ddof=1) / mean**2) == pytest.approx((8.84, 3.93), abs=0.005)
    logs = np.log(read_radii(SHARED / "berea-throat-radii.csv", None, ReadingOptions()).values)
    assert (len(logs), logs.mean(), logs.std()) == pytest.approx((12545, -12.103, 0.774), abs=5e-4)


def test_a_side_sheet_is_not_taken_for_the_main_one():
    with pytest.raises(InputError, match="--sheet one of 'all', 'scal'"):
        millidarcies(delivered("14"))
    values = millidarcies(delivered("14"), sheet="all", unit="mD")
    assert (len(values), np.mean(values)) == pytest.approx((30, 31.24), abs=0.005)


def test_a_gap_in_a_row_of_pressures_cuts_no_curve_short(write):
    with pytest.raises(InputError, match="line 2: column 8 has no pressure"):
        plugs(write(delivered("12").read_text().replace(",60,", ",,")))
