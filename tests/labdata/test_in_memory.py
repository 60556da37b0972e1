"""Lists, arrays, Series and DataFrames in place of files."""

import numpy as np
import pytest
from labdata.plug_tables import read_permeabilities

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.readers import read_formation_factors, read_mercury, read_plugs, read_radii

MD = 9.869233e-16
NO_OPTIONS = ReadingOptions()
P = [1e4, 2e4, 5e4, 1e5, 2e5]
S = [0.0, 0.2, 0.6, 0.9, 1.0]


@pytest.fixture
def pandas():
    return pytest.importorskip("pandas")


@pytest.mark.parametrize(
    "values", [[2, None, 3.5], (2, np.nan, 3.5), np.array([2, np.nan, 3.5]), np.ma.masked_equal([2, 9, 3.5], 9)]
)
def test_missing_values_are_counted(values):
    column = read_permeabilities(values, True, ReadingOptions(unit="mD"))
    assert column.values / MD == pytest.approx([2, 3.5])
    assert "2 values read, 1 left out (1 missing)" in column.summary


def test_a_list_is_taken_as_it_is():
    assert list(read_permeabilities([2, 3, 1, 7, 13], False, NO_OPTIONS).values) == [2, 3, 1, 7, 13]
    assert list(read_formation_factors(np.array([12, 20]), NO_OPTIONS).values) == [12, 20]
    assert not read_radii(range(1, 9), None, NO_OPTIONS).physical


@pytest.mark.parametrize("values", [[1, -2], [1, np.inf], [], [[1, 2], [3, 4]], [1, "x"], 3.0, [1, [2]], [1j]])
def test_bad_lists(values):
    with pytest.raises(InputError, match="finite and not negative"):
        read_permeabilities(values, False, NO_OPTIONS)


def test_a_list_needs_a_unit():
    with pytest.raises(InputError, match="the data need a unit"):
        read_permeabilities([1, 2], True, NO_OPTIONS)


def test_the_name_of_a_series_states_its_unit(pandas):
    series = pandas.Series([2, pandas.NA, 3.5], name="k (mD)", dtype="Float64")
    assert read_permeabilities(series, True, NO_OPTIONS).values / MD == pytest.approx([2, 3.5])
    assert read_radii(series.rename("diameter (um)"), None, NO_OPTIONS).values * 1e6 == pytest.approx([1, 1.75])
    with pytest.raises(InputError, match="says mD, but --unit says D"):
        read_permeabilities(series, True, ReadingOptions(unit="D"))


def test_a_frame_is_a_table(pandas):
    frame = pandas.DataFrame({"phi": [0.1, 0.2, 0.15], "k (mD)": [2, 3, 2.5]}, index=["a", "b", "mean"])
    assert read_permeabilities(frame[:2], True, NO_OPTIONS).values / MD == pytest.approx([2, 3])
    with pytest.raises(InputError, match="row 3: a row called 'mean'"):
        read_permeabilities(frame, True, NO_OPTIONS)


def test_curves(pandas):
    in_pascals = ReadingOptions(pressure_unit="Pa")
    frame = pandas.DataFrame({"S_Hg": S, "P (Pa)": P})
    curves = [
        *(read_mercury(source, in_pascals) for source in (np.c_[P, S], (P, S), np.array([P, S]), pandas.Series(S, P))),
        read_mercury(frame, NO_OPTIONS),
        read_mercury(frame.set_index("P (Pa)"), NO_OPTIONS),
        read_mercury(frame.set_index("P (Pa)")["S_Hg"], NO_OPTIONS),
        read_mercury((frame["P (Pa)"], frame["S_Hg"]), NO_OPTIONS),
    ]
    for curve in curves:
        assert list(curve.pressures) == P
        assert list(curve.saturation) == S


@pytest.mark.parametrize("source", [P, np.ones((5, 3)), (P, S[1:])])
def test_bad_curves(source):
    with pytest.raises(InputError, match="two columns|differ in length"):
        read_mercury(source, ReadingOptions(pressure_unit="Pa"))


def test_plugs(pandas):
    curves = pandas.DataFrame({"sample": [1] * 5 + [2] * 5, "P (Pa)": P * 2, "S": S * 2})
    plugs = pandas.DataFrame({"k (mD)": [3, 4]}, index=pandas.Index(["2", "1"], name="sample"))
    found = read_plugs([curves], plugs, NO_OPTIONS).plugs
    assert {plug.name: plug.permeability / MD for plug in found} == pytest.approx({"1": 4, "2": 3})
