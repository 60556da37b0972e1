"""Each limit is named when it is passed, and empty cells do not count."""

import zipfile
from contextlib import nullcontext
from pathlib import Path

import pytest
from labdata.plug_tables import read_permeabilities

from hpchomog.errors import InputError
from hpchomog.labdata import grid, sources
from hpchomog.labdata.options import ReadingOptions


def read(path):
    return list(read_permeabilities(path, False, ReadingOptions()).values)


def test_rows(write):
    with pytest.raises(InputError, match="limit of 1,000,000 rows;"):
        read(write("1\n" * (grid.MAX_ROWS + 1)))


def test_bytes(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(grid.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 50 MB"):
        read(tmp_path / "big.csv")


def test_unpacked_bytes(tmp_path):
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(grid.MAX_UNPACKED_BYTES + 1))
    with pytest.raises(InputError, match="unpacks to more"):
        read(tmp_path / "bomb.xlsx")


def test_line_length(write):
    with pytest.raises(InputError, match="line 2, is past the limit of 200,000 characters"):
        read(write("k\n" + "1" * (grid.MAX_LINE_LENGTH + 1)))


@pytest.mark.parametrize("as_workbook", [False, True])
def test_only_filled_rows_and_cells_count(write, monkeypatch, as_workbook):
    monkeypatch.setattr(grid, "MAX_ROWS", 4)
    monkeypatch.setattr(grid, "MAX_CELLS", 6)

    def table(*rows):
        padded = [[*row, *[""] * 20] for row in rows for row in (row, [], [])]
        return write(padded if as_workbook else "\n".join(",".join(row) for row in padded))

    assert read(table(["id", "k"], ["a", "1.5"], ["b", "2.5"])) == [1.5, 2.5]
    with pytest.raises(InputError, match="limit of 6 filled cells"):
        read(table(["id", "k"], ["a", "1.5"], ["b", "2.5"], ["c"]))
    with pytest.raises(InputError, match="limit of 4 rows"):
        read(table(["k"], ["1.5"], ["2.5"], ["3.5"], ["4.5"]))


def test_lack_of_memory_is_blamed_on_the_file(write, monkeypatch):
    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr(sources, "split_text", exhausted)
    with pytest.raises(InputError, match="table is too large for the free memory"):
        read(write("k\n1\n"))


@pytest.mark.parametrize(("value", "refused"), [("", False), ('office:value-type="float" office:value="1"', True)])
def test_repeated_cells_of_an_ods_workbook(tmp_path, value, refused):
    cells = f'<table:table-cell table:number-columns-repeated="1000" {value}/>'
    rows = f'<table:table-row table:number-rows-repeated="1000000">{cells}</table:table-row></table:table>'
    path = tmp_path / "long.ods"
    with zipfile.ZipFile(Path(__file__).parent / "tables" / "workbook.ods") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</table:table>", rows.encode()))
    with pytest.raises(InputError, match="limit of 10,000,000 cells") if refused else nullcontext():
        assert len(read_permeabilities(path, True, ReadingOptions()).values) == 4
