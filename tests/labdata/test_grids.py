"""Grids of cell values, as programs write them."""

import numpy as np
import pandas as pd
import pytest
from labdata.plug_tables import read_permeabilities

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.specimens.images.tables import read_table

FIELD = np.random.default_rng(1).lognormal(4, 1, (5, 4)).round(2)


@pytest.fixture
def read(tmp_path):
    def read(text, shape=None):
        (tmp_path / "grid.csv").write_text(text)
        return read_table(tmp_path / "grid.csv", shape, ReadingOptions())

    return read


@pytest.mark.parametrize("field", [FIELD, FIELD.round().astype(int)], ids=["floats", "integers"])
@pytest.mark.parametrize("shape", [None, (5, 4)])
@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("index", [False, range(5), range(1, 6), [f"row{i}" for i in range(5)]])
@pytest.mark.parametrize("header", [False, range(4), range(1, 5), ["V1", "V2", "V3", "V4"], list("ABCD")])
def test_labels_are_no_values(read, header, index, separator, shape, field):
    frame = pd.DataFrame(field, index=index or None, columns=header or None)
    text = frame.to_csv(header=bool(header), index=bool(index), sep=separator)
    assert read(text, shape).tolist() == field.tolist()


def test_a_sheet_may_have_a_margin_and_coordinates(tmp_path):
    frame = pd.DataFrame(FIELD, index=np.arange(5) * 2.5, columns=np.arange(4) * 25 + 12.5)
    frame.to_excel(tmp_path / "grid.xlsx", startrow=2, startcol=1)
    assert read_table(tmp_path / "grid.xlsx", None, ReadingOptions()).tolist() == FIELD.tolist()


@pytest.mark.parametrize(
    ("text", "shape", "values"),
    [
        ("1,2,3,4\n1,2,3,4\n", None, [[1, 2, 3, 4], [1, 2, 3, 4]]),
        ("1 2\n3 4\n", None, [[1, 2], [3, 4]]),
        ("0,1\n2.5,3.5\n4.5,7.5\n", (2, 2), [[2.5, 3.5], [4.5, 7.5]]),
        ("0,1\n2.5,3.5\n", (2, 2), [[0, 1], [2.5, 3.5]]),
        ("0\n2.5\n3.5\n4.5\n7.5\n", (2, 2), [[2.5, 3.5], [4.5, 7.5]]),
        ("2*105 7\n3*0.5\n", (2, 3), [[105, 105, 7], [0.5, 0.5, 0.5]]),
        ("2*105 7\n8 9.5 4\n", None, [[105, 105, 7], [8, 9.5, 4]]),
        ("2*5 2*7.5\n", (2, 2), [[5, 5], [7.5, 7.5]]),
        ("Layer 3, upper part\n\n1.5,2\n3,9\nEnd\n", None, [[1.5, 2], [3, 9]]),
        ("12.5,37.5,62.5,87.5\n2.5,3.5,9,1\n", (1, 4), [[2.5, 3.5, 9, 1]]),
        ("4*10\n", (2, 2), [[10, 10], [10, 10]]),
        ("2*10^5 7\n2*1e3\n", (2, 2), [[2e5, 7], [1e3, 1e3]]),
    ],
)
def test_values(read, text, shape, values):
    assert read(text, shape).tolist() == values


@pytest.mark.parametrize(
    ("text", "shape", "message"),
    [
        ("0,1\n2.5,3.5\n4.5,7.5\n", None, "labels or values"),
        ("0.0,1.0,2.0,3.0\n2.5,3.5,9,1\n4.5,7.5,2,2\n", None, "first row may hold labels"),
        ("12.5,7,3\n37.5,2,9\n62.5,4,4\n87.5,9,1\n", None, "first column may hold labels"),
        ("2*105,7\n8,9.5\n", None, "two ways"),
        ("x,y,k\n0,0,2.5\n0,1,3.5\n", None, "--skip-lines 1"),
        (",7.5,3.1,9\n8,2,4,4\n1,5,5,2\n", None, "missing"),
        ("7\n2.5\n3.5\n4.5\n7.5\n", (2, 2), "holds 5 values"),
        ("5,5,5,5\n2.5,3.5,9,1\n", (1, 4), "holds 8 values"),
        ("999999999999*1\n", (2, 2), "--shape needs 4"),
    ],
)
def test_doubts(read, text, shape, message):
    with pytest.raises(InputError, match=message):
        read(text, shape)


@pytest.mark.parametrize("shape", [(5, 4), (2, 5, 2)])
@pytest.mark.parametrize("index", [False, True])
def test_a_list_of_cells_with_their_coordinates_is_no_grid(read, shape, index):
    table = np.c_[2.5 * np.indices(shape).reshape(len(shape), -1).T[:, ::-1], FIELD.ravel()]
    text = pd.DataFrame(table).to_csv(header=False, index=index)
    with pytest.raises(InputError, match=f"after its {len(shape)} coordinates"):
        read(text)
    assert read(text, table.shape).tolist() == table.tolist()


@pytest.mark.parametrize("cell", ["2*105", "2x105", "2 × 1013", "3*100"])
def test_a_power_of_ten_needs_its_mark(tmp_path, cell):
    (tmp_path / "k.csv").write_text(f"plug,k\nA,4.5\nB,{cell}\nC,2x10^5\n")
    with pytest.raises(InputError, match="line 3"):
        read_permeabilities(tmp_path / "k.csv", None, ReadingOptions())
