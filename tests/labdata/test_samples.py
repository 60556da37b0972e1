"""Bounds, floors, repeated rows and groups."""

from pathlib import Path

import numpy as np
import pytest
from labdata.plug_tables import read_permeabilities

from hpchomog.errors import InputError
from hpchomog.labdata.options import SampleTableOptions
from hpchomog.labdata.readers import read_samples
from hpchomog.labdata.samples import detection_floor

MD = 9.869233e-16
SHARED = Path(__file__).parents[3] / "shared" / "data"
SPREAD = np.random.default_rng(5).lognormal(np.log(0.015), 1.5, 200)


def read(source, physical=None, **options):
    return read_samples(source, physical, SampleTableOptions(**options))


def plugs(cells, copies=1):
    return "plug,k (mD)\n" + "".join(f"P{number},{cell}\n" * copies for number, cell in enumerate(cells, 1))


def partition(groups):
    return [list(groups).index(group) for group in groups]


def rounded(values, digits):
    return np.array([float(f"{value:.{digits}g}") for value in values])


def test_bounds_keep_their_limits(write):
    path = write(plugs(["<0.01", 2.5, ">5000", 0, "<LOD", 0.005]))
    found = read(path, True)
    assert found.values / MD == pytest.approx([0.01, 2.5, 5000, 0, 0.005, 0.005])
    assert list(found.censoring) == [-1, 0, 1, 0, -1, 0]
    assert "3 taken as bounds" in found.summary
    assert list(found.labels[:2]) == ["P1", "P2"]
    assert list(read(path, censored="drop").values) == [2.5, 0, 0.005]
    with pytest.raises(InputError, match="is censored"):
        read_permeabilities(path, True, SampleTableOptions(censored="bound"))


@pytest.mark.parametrize("cell", ["n.d.", ">max"])
def test_a_bound_that_says_too_little_is_asked_about(write, cell):
    with pytest.raises(InputError, match="line 3.*--censored"):
        read(write(plugs([1.5, cell, 2.5])))


def test_a_floor_is_the_same_as_its_bounds(write):
    floor = read(write(plugs(f"{max(value, 0.01):.4g}" for value in SPREAD)))
    bounds = read(write(plugs("<0.01" if value < 0.01 else f"{value:.4g}" for value in SPREAD)))
    assert list(floor.values) == list(bounds.values)
    assert list(floor.censoring) == list(bounds.censoring) == list(-(SPREAD < 0.01).astype(int))
    assert f"{np.count_nonzero(SPREAD < 0.01)} at a floor of 0.01" in floor.summary


def test_the_floor_can_be_given_or_denied(write):
    path = write(plugs(["<0.01", 0.02, 0.05, 0, 3]))
    for floor in ("50uD", 0.05):
        found = read(path, True, floor=floor)
        assert found.values / MD == pytest.approx([0.05, 0.05, 0.05, 0, 3])
        assert list(found.censoring) == [-1, -1, -1, 0, 0]
    assert not read(np.maximum(SPREAD, 0.01), floor="none").censoring.any()
    assert not read(["<0.01" if value < 0.01 else value for value in SPREAD], censored="half").censoring.any()
    for floor in ("high", "1psi", "0.01mD"):
        with pytest.raises(InputError, match="--floor"):
            read([1, 2, 3], floor=floor)


def test_equal_values_have_no_floor():
    assert not read([0] * 21 + [2.5] * 179).censoring.any()
    assert not read(np.repeat(SPREAD, 8)).censoring.any()


def test_rounding_is_seldom_taken_for_a_floor():
    rng = np.random.default_rng(1)
    alarms = 0
    for trial in range(2000):
        values = rng.lognormal(rng.uniform(-4, 2), rng.uniform(0.2, 3), rng.choice([30, 150, 600]))
        values = rounded(values[:150], 1 + trial % 3 // 2) if trial % 4 == 0 else values.round(trial % 4)
        alarms += detection_floor(values[values > 0], np.count_nonzero(values == 0)) is not None
    assert alarms <= 6  # the level of 0.001, and three standard errors


@pytest.mark.parametrize("count", [30, 150])
@pytest.mark.parametrize("digits", [2, 4])
def test_a_floor_that_holds_a_third_is_found(count, digits):
    rng = np.random.default_rng(2)
    tables = (rounded(np.maximum(rng.lognormal(np.log(0.02), 1.5, count), 0.01), digits) for _ in range(100))
    assert sum(detection_floor(values) == 0.01 for values in tables) >= 93


def test_repeated_rows_are_one_sample(write):
    cells = [f"{value:.4g}" for value in SPREAD[:25]]
    once = read(write(plugs(cells)))
    path = write(plugs(cells, copies=8))
    repeated = read(path)
    assert list(repeated.values) == list(once.values)
    assert len(set(repeated.groups)) == 25
    assert "25 values read, 175 left out (175 repeats" in repeated.summary
    assert list(read_permeabilities(path, None, SampleTableOptions()).values) == list(once.values)
    assert len(read(path, sample_column="none").values) == 200


@pytest.mark.parametrize(
    "text",
    [
        "well,plug,k\nA,1,0.5\nA,2,3\nB,1,0.5\nB,2,4\n",
        "plug,direction,k\n1,H,0.5\n1,V,0.5\n2,H,3\n2,V,4\n",
        "plug,depth,k\n1,10.1,0.5\n2,10.4,3\n1,52.2,0.5\n2,52.5,4\n",
        "core,k\n1,0.5\n1,3\n1,0.5\n1,4\n",
        "plug,k\n,0.5\n-,3\n,0.5\n7,4\n",
    ],
)
def test_other_plugs_with_the_same_value_stay(write, text):
    assert sorted(read(write(text)).values) == [0.5, 0.5, 3, 4]


def test_groups_join_names_depths_and_columns(write):
    text = "plug,Depth (ft),kh,kv\nA1,100,5,-\nA1,100.2,6,2\nA2,101,7,3\nA3,101,8,4\nA4,,9,1\n"
    kh, kv = (read(write(text), column=column) for column in ("kh", "kv"))
    assert partition(kh.groups) == [0, 0, 2, 2, 4]
    assert list(kv.groups) == list(kh.groups[1:])
    assert kh.depths / 0.3048 == pytest.approx([100, 100.2, 101, 101, np.nan], nan_ok=True)
    assert not set(read(write(text.replace("9", "9.5")), column="kh").groups) & set(kh.groups)
    assert not set(read([1, 2, 3]).groups) & set(read([1, 2, 4]).groups)


def test_other_cells_do_not_hide_a_repeat(write):
    rows = (f"P{plug},{mineral},{plug + 0.5}\n" for plug in range(4) for mineral in ("quartz", "illite"))
    assert list(read(write("kern,mineral,k\n" + "".join(rows))).values) == [0.5, 1.5, 2.5, 3.5]


@pytest.mark.parametrize("header", ["plug,Well,k", "plug,MD,k", "plug,Top (m),k"])
def test_numbers_may_start_again_in_another_place(write, header):
    found = read(write(f"{header}\n1,10,0.5\n2,12,3\n1,50,0.7\n2,52,4\n2,52,5\n"))
    assert partition(found.groups) == [0, 1, 2, 3, 3]


def test_the_name_of_a_rock_makes_no_group(write):
    assert len(set(read(write("sample,k\n" + "".join(f"Berea,{value}\n" for value in SPREAD))).groups)) == 200


def test_only_a_depth_is_taken_for_one(write):
    assert read(write("length (cm),k\n5.1,1.5\n4.9,2\n5,7\n")).depths is None
    path = write("depth A,depth B,z,k\n1,9,-5,1.5\n2,7,-6,2\n3,8,-7,7\n")
    assert read(path).depths is None
    assert list(read(path, depth_column="z").depths) == [-5, -6, -7]
    assert list(read(write("core depth;log depth;k\n1,5;2;1,5\n2,5;3;2\n3,5;4;7\n")).depths) == [1.5, 2.5, 3.5]


def test_sizes_and_axes(write):
    path = write("d (in),shape,dir,k\n1,8 x 8,H,1.5\n1.5,25 mm,vertical,2\n1,4x4x2µm,y,7\n")
    found = read(path, size_column="d", axis_column="dir")
    assert list(found.sizes) == ["25.4mm", "38.1mm", "25.4mm"]
    assert list(found.axes) == [0, 2, 1]
    assert list(read(path, size_column="shape").sizes) == ["8x8", "25mm", "4x4x2um"]
    assert read(path).sizes is read(path).axes is None
    with pytest.raises(InputError, match="line 2: 'H' in column 'dir' is not a size"):
        read(path, size_column="dir")
    with pytest.raises(InputError, match="line 2: '8 x 8' in column 'shape' is not an axis"):
        read(path, axis_column="shape")


def test_a_table_of_blocks(write):
    rows = ["b0_0_s2,0,0,2,50,5", "b0_0_s2,1,0,2,50,5", "b0_1_s2,0,7.5,2,50,5", "b0_0_s4,0,2.85,4,100,10"]
    header = "block,axis,permeability (mD),side,length 0 (um),length 1 (um),boundary\n"
    found = read(write(header + "".join(f"{row},sealed\n" for row in rows)))
    assert list(found.values) == [0, 0, 7.5, 2.85]
    assert partition(found.groups) == [0, 0, 2, 3]
    assert list(found.sizes) == ["50umx5um"] * 3 + ["100umx10um"]
    assert list(found.cells) == ["2x2"] * 3 + ["4x4"]
    assert (list(found.axes), found.boundary, found.depths) == ([0, 1, 0, 0], "sealed", None)


def test_a_table_of_blocks_with_no_sizes(write):
    found = read(write("block,axis,conductivity,porosity\nb0_0,x,0.5,0.3\nb0_0,y,0.5,0.3\nb0_1,x,0.25,0.2\n"))
    assert (list(found.axes), partition(found.groups), found.sizes) == ([0, 1, 0], [0, 0, 2], None)


def test_a_frame():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"plug": [1, 1, 2], "depth": [5.0, 5.0, None], "k (mD)": ["<0.01", "<0.01", 3]})
    found = read(frame, True)
    assert (list(found.censoring), list(found.labels)) == ([-1, 0], ["1", "2"])


@pytest.mark.skipif(not SHARED.exists(), reason="needs the real measurements")
def test_real_wells():
    capelle = read(SHARED / "capelle-plugs.csv")
    assert "149 values read, 8 left out (8 missing), 17 taken as bounds (17 at a floor of 0.01)" in capelle.summary
    assert capelle.groups[0] == capelle.groups[1] != capelle.groups[2]
    assert capelle.depths[0] == 3112.05
    kh, kv = (read(SHARED / "volve-kh-kv.csv", column=column) for column in ("kh", "kv"))
    assert list(kh.groups) == list(kv.groups) and len(set(kh.groups)) == 131
    assert not kh.censoring.any() and not kv.censoring.any()
