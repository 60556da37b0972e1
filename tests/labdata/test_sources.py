"""Text, workbooks and well logs."""

from pathlib import Path

import openpyxl
import pytest
from labdata.plug_tables import MD, PLUGS, millidarcies, read_permeabilities, table

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.text import read_text

FORMS = sorted((Path(__file__).parent / "tables").glob("[a-z]*"))


@pytest.mark.parametrize("path", FORMS, ids=lambda path: path.name)
def test_every_form_gives_the_same_values(path):
    unit = "mD" if path.name.startswith("bare") else None
    assert millidarcies(path, unit=unit) == pytest.approx([12.5, 0.75, 1250, 0])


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


@pytest.mark.parametrize(
    ("encoding", "header", "size"),
    [
        ("gbk", "样品,孔隙度(%),渗透率(10-3μm2)", 1e-15),
        ("gbk", "样品,孔隙度,渗透率（×10-3μm2）", 1e-15),
        ("cp932", "試料,孔隙率(%),浸透率(μm2)", 1e-12),
        ("cp1251", "Образец,Пористость (%),Проницаемость (мД)", MD),
        ("cp1250", "Próbka,Porowatość (%),Przepuszczalność (µm2)", 1e-12),
        ("cp850", "Probe,Porosität (%),k (µm²)", 1e-12),
    ],
)
def test_code_pages(write, encoding, header, size):
    path = write(table(header, "P{n},{phi},{k}").encode(encoding))
    assert read_permeabilities(path, True, ReadingOptions(encoding=encoding)).values / size == pytest.approx(PLUGS)
    if encoding != "cp1250":  # whose µ is that of Windows-1252
        with pytest.raises(InputError, match="--encoding|--unit"):
            millidarcies(path)


def test_a_code_page_can_be_given(write):
    path = write(table("א,חדירות", "{phi},{k}").encode("cp1255"))
    assert millidarcies(path, encoding="CP1255", column="חדירות", unit="mD") == pytest.approx(PLUGS)
    with pytest.raises(InputError, match="not a text file in hex"):
        millidarcies(path, encoding="hex")


@pytest.mark.parametrize("number", ["01c", "12a", "12c", "14"])
def test_cases_that_hold_the_plugs(case, number):
    assert millidarcies(case(number)) == pytest.approx(PLUGS)


def test_the_declared_null_is_missing(case):
    column = read_permeabilities(case("16"), True, ReadingOptions())
    assert list(column.values / MD) == pytest.approx([12.5, 48.1, 7.3, 150.2, 33.4, 21.9])
    assert "2 missing" in column.summary


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("~Version", "# exported\n~V"),
        ("VERS. 2.0", "VERS. 1.2"),
        ("PERM.MD : Core permeability", "  X12 .mD   : Gas permeability"),
        ("PERM.MD : Core permeability", "CKHL.md : depth-shifted"),
        ("DEPT.M ", "MD.M "),
        ("~Curve", "~Parameter\nBHT.DEGC 35.5 : temperature\n~Other\nfree text 12\n~Curve"),
        ("~A\n", "~ASCII\n# first run\n"),
    ],
)
def test_forms_of_las(case, write, capsys, old, new):
    assert millidarcies(write(case("12a").read_text().replace(old, new))) == pytest.approx(PLUGS)
    assert not capsys.readouterr().err


def test_las_3(write):
    header = (
        "~Version\nVERS. 3.0 :\nWRAP. NO :\nDLM . COMMA :\n~Well\nNULL. -1 :\n"
        "~Log_Definition\nDEPT.M :\nGR.API :\n~Log_Data | Log_Definition\n1,2\n"
        "~Core_Definition\nCORT.M : top {F}\nPERM.md : permeability {F}\n~Core_Data | Core_Definition\n2500,-1"
    )
    assert millidarcies(write(table(header, "{depth},{k}"))) == pytest.approx(PLUGS)


@pytest.mark.parametrize("name", ["workbook.xls", "workbook.ods"])
def test_rows_and_columns_are_counted_as_the_sheet_shows_them(name):
    path = Path(__file__).parent / "tables" / name
    assert millidarcies(path, column="4", skip_lines="6") == pytest.approx([0.75, 1250, 0])


@pytest.mark.parametrize(
    ("number", "old", "new", "message"),
    [
        ("12a", "48.1  18.2", "48.1", "line 15: .* in 3s"),
        ("12a", "CPOR.% : Core porosity\n", "", "line 13: .* in 2s"),
        ("12a", "Core permeability", "log10 of permeability", "logarithms"),
        ("12c", " 48.1 18.2", " 18.2", "in 3s"),
    ],
)
def test_broken_las(case, write, number, old, new, message):
    with pytest.raises(InputError, match=message):
        millidarcies(write(case(number).read_text().replace(old, new)))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("text", ["±\n64.6\n", "g/cm³\n19\n91\n", "–\n87.5210\n"])
def test_short_texts_are_not_taken_for_another_encoding(write, text, encoding):
    assert read_text(write(text.encode(encoding)), "table", 99) == text
