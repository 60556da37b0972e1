"""Tables of permeabilities that invite a misread: each gives the right values, or advice that leads to them."""

import re
import statistics
from pathlib import Path

import pytest

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.readers import read_permeabilities

MD = 9.869233e-16
PLUGS = [12.5, 48.1, 7.3, 150.2, 33.4, 21.9, 88.6, 5.2]
POROSITIES = [14.1, 18.2, 11.5, 22.4, 17.3, 15.6, 20.7, 10.8]
ROCKS = ["Berea", "Boise", "Ketton", "Parker", "Kirby", "Nugget", "Leopard", "Torrey"]


def millidarcies(path, **options):
    return list(read_permeabilities(path, True, ReadingOptions(**options)).values / MD)


def table(header, row):
    """A header and a row for each plug, in which {n}, {rock}, {depth}, {phi} and {k} are filled in."""
    rows = [
        row.format(n=i + 1, rock=ROCKS[i], depth=2510.25 + i / 2, phi=POROSITIES[i], k=k) for i, k in enumerate(PLUGS)
    ]
    return "\n".join([header, *rows, ""])


def advised_lines(path, **options):
    with pytest.raises(InputError) as refusal:
        millidarcies(path, **options)
    return re.search(r"--skip-lines (\S*\d)", str(refusal.value))[1]


@pytest.mark.parametrize("number", ["01a", "01c", "12a", "12c", "13b", "14"])
def test_cases_that_hold_the_plugs(case, number):
    assert millidarcies(case(number)) == pytest.approx(PLUGS)


@pytest.mark.parametrize(
    ("number", "message", "options"),
    [
        ("03a", "'CKHG' states no known unit", {"unit": "MD"}),
        ("03c", "--column.*Vertical.*Horizontal", {"column": "horizontal"}),
        ("06a", "--skip-lines 6,11", {"skip_lines": "6,11"}),
    ],
)
def test_cases_that_need_an_option(case, number, message, options):
    with pytest.raises(InputError, match=message):
        millidarcies(case(number))
    assert millidarcies(case(number), **options) == pytest.approx(PLUGS)


@pytest.mark.parametrize("separator", [",", ";", "\t", " ", "|"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('"depth"/"porosity"/"perm_mD"', '"{n}"/{depth}/{phi}/{k}'),
        ("perm_mD/porosity", "P{n}/{k}/{phi}"),
        ("sample/perm_mD/porosity", "{n}/P{n}/{k}/{phi}"),
        ("#/depth/perm_mD/porosity", "{depth}/{k}/{phi}"),
        ("~A/depth/perm_mD/porosity", "{depth}/{k}/{phi}"),
        ("/depth/perm_mD/porosity", "{depth}/{k}/{phi}"),
        ("depth//perm_mD//porosity", "{depth}/{k}/{phi}"),
        ("depth/porosity/perm_mD", "/{depth}/{phi}/{k}"),
        ("depth/porosity/perm_mD/", "{n}/{depth}/{phi}/{k}"),
        ("/perm_mD/porosity", "{n}/{k}/{phi}"),
    ],
)
def test_names_are_put_above_their_columns(write, separator, header, row):
    if (header, separator) == ("/perm_mD/porosity", " "):
        header = "perm_mD/porosity"
    assert millidarcies(write(table(header, row).replace("/", separator))) == pytest.approx(PLUGS)


def test_uneven_runs_of_tabs(write):
    text = table("sample\t\tk (mD)\tporosity", "{rock}\t\t{k}\t{phi}").replace("Leopard\t", "Leopard-long")
    assert millidarcies(write(text)) == pytest.approx(PLUGS)


def test_a_header_that_fits_both_ways_is_refused(write):
    path = write(table("batch\tk (mD)", "{n}\t{phi}\t{k}"))
    with pytest.raises(InputError, match="2 names for 3 columns.*--column a number"):
        millidarcies(path)
    assert millidarcies(path, column="3", unit="mD") == pytest.approx(PLUGS)


@pytest.mark.parametrize(
    ("name", "metres_a_second"),
    [
        ("K_m_d", 1 / 86400),
        ("K_M_D", 1 / 86400),
        ("K_ft_d", 0.3048 / 86400),
        ("K_m_per_day_lab", 1 / 86400),
        ("K (m/s)", 1),
        ("K [m s⁻¹]", 1),
        ("K (m·d-1)", 1 / 86400),
        ("K_mps", 1),
        ("K..m.s.", 1),
        ("K_in_d", 0.0254 / 86400),
        ("Permeability (cm/sec)", 0.01),
        ("k_cm_h", 0.01 / 3600),
        ("K (in/hr)", 0.0254 / 3600),
        ("K (feet per day)", 0.3048 / 86400),
        ("K (µm/s)", 1e-6),
        ("Ksat (mm/h)", 0.001 / 3600),
        ("Hydraulic conductivity (m/yr)", 1 / (365.25 * 86400)),
        ("kf (10^-6 m/s)", 1e-6),
    ],
)
def test_hydraulic_conductivity_is_converted_only_on_request(write, name, metres_a_second):
    path = write(table(f"Well,{name}", "P{n},{k}"))
    for unit in (None, "m2", "mD"):
        with pytest.raises(InputError, match="hydraulic conductivity.*water at 20 °C") as refusal:
            millidarcies(path, unit=unit)
    column = read_permeabilities(path, True, ReadingOptions(unit=str(refusal.value).split("--unit ")[1]))
    # 1 m/s is 1.02e-7 m², from the kinematic viscosity 1.004e-6 m²/s over g.
    assert column.values / metres_a_second / 1.0238e-7 == pytest.approx(PLUGS, rel=1e-3)
    assert "converted for water at 20 °C" in column.summary


@pytest.mark.parametrize("number", ["02a", "02b", "02d"])
def test_cases_of_hydraulic_conductivity(case, number):
    with pytest.raises(InputError, match="hydraulic conductivity"):
        millidarcies(case(number), unit="m2")


@pytest.mark.parametrize(
    "name",
    ["kh (mD.ft)", "kh_md_ft", "k (mD/cP)", "k (W/mK)", "K (GPa)", "K (gpd/ft2)", "K_m2_s", "K (m/week)", "K (%)"],
)
def test_no_option_overrides_a_unit_of_another_kind(write, name):
    with pytest.raises(InputError, match="not a unit of permeability"):
        millidarcies(write(table(f"id,{name}", "P{n},{k}")), unit="mD", column="2")


DECOYS = [
    "MD",
    "MD (m)",
    "MD_ft",
    "Top MD",
    "Plug MD",
    "Depth (m MD)",
    "K (%)",
    "K_ppm",
    "K2O",
    "K-feldspar",
    "Potassium K",
    "Kv/Kh",
    "KvKh",
    "Perm ratio",
    "T (K)",
    "Area (um2)",
    "A (cm2)",
    "krw",
    "Permittivity",
    "K (m/s)",
]


@pytest.mark.parametrize("decoy", DECOYS)
def test_decoys_are_not_permeabilities(write, decoy):
    assert millidarcies(write(table(f"{decoy},CKHG", "{depth},{k}")), unit="mD") == pytest.approx(PLUGS)
    with pytest.raises(InputError):
        millidarcies(write(table(f"{decoy},porosity", "{depth},{phi}")), unit="mD")


def test_potassium_is_known_by_its_neighbours(write):
    with pytest.raises(InputError, match="no column is named as a permeability"):
        millidarcies(write(table("K,U,Th", "{phi},{k},{depth}")), unit="mD")


@pytest.mark.parametrize(
    "header",
    [
        "Sample,Permeability (mD),\n,Vertical,Horizontal",
        ",Permeability (mD),\nSample,Vertical,Horizontal",
        "Sample,Permeability,\n,Vertical,Horizontal\n,mD,mD",
        "Sample,Permeability (mD),\nno.,Vertical,Horizontal",
    ],
)
def test_merged_names_reach_over_their_columns(write, header):
    path = write(table(header, "P{n},{phi},{k}"))
    with pytest.raises(InputError, match="several columns.*Vertical.*Horizontal"):
        millidarcies(path)
    assert millidarcies(path, column="Horizontal") == pytest.approx(PLUGS)


def test_merged_names_above_figures(write):
    path = write(table("Sample,Permeability (mD),\n,800,2000", "P{n},{phi},{k}"))
    with pytest.raises(InputError, match="several columns.*800.*2000"):
        millidarcies(path)
    assert millidarcies(path, column="2000") == pytest.approx(PLUGS)


@pytest.mark.parametrize(
    "name", ["Perm log(mD)", "k (log mD)", "k_log10_mD", "LogPerm (mD)", "k [ln(mD)]", "lg k (mD)", "PermLog (mD)"]
)
def test_logarithms_are_refused(write, name):
    with pytest.raises(InputError, match="logarithms"):
        millidarcies(write(f"id,{name}\na,-0.3\nb,1.2\n"), unit="mD")
    assert millidarcies(write(table(f"{name},k (mD)", "{phi},{k}"))) == pytest.approx(PLUGS)


def test_the_case_of_logarithms(case):
    with pytest.raises(InputError, match="logarithms"):
        millidarcies(case("07"))


@pytest.mark.parametrize("label", ["Ø", "All plugs", "Zone 1 alle", "", "Průměr", "P1-P8", "Well 7 result", "x̄"])
@pytest.mark.parametrize("statistic", [statistics.mean, statistics.geometric_mean, statistics.median, sum, max])
@pytest.mark.parametrize("line", [2, 10])
def test_summary_rows_are_known_by_value(write, label, statistic, line):
    lines = table("id,k (mD)", "P{n},{k}").splitlines()
    lines.insert(line - 1, f"{label},{statistic(PLUGS):.2f}")
    assert advised_lines(write("\n".join(lines))) == str(line)


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        (table("k (mD)", "{k}") + "45.9", "10"),
        (table("id,k (mD)", "{rock},{k}") + "Together,45.9", "10"),
        (table("k (mD)", "{k}") + "\nPorosity\n14.1\n18.2", "11-13"),
        (table("depth,k (mD)", "{depth},{k}") + ",45.9\n,50.3", "10-11"),
        (table("id,k (mD)", "P{n},{k}") + "centre,45.9\nscatter,50.3", "10-11"),
        (table("id,phi,k (mD)", "{rock},{phi},{k}").replace("Kirby", "Upper,16.55,54.53\nKirby"), "6"),
        (table("id,k (mD)", "P{n},{k}").replace("P5", "Z1,broken\nMean,54.5\nP5") + "P9,1O\nTotal,-\n", "6-7,12"),
    ],
)
def test_one_refusal_lists_every_line_to_leave_out(write, text, lines):
    assert advised_lines(write(text)) == lines
    assert millidarcies(write(text), skip_lines=lines) == pytest.approx(PLUGS)


def test_advice_keeps_the_lines_that_are_skipped_already(write):
    path = write(table("id,k (mD)", "P{n},{k}") + "P9,77\nMean,45.9\n")
    assert advised_lines(path, skip_lines="10") == "10,11"
    assert advised_lines(path, skip_lines="data:10;mercury:3") == "data:10,mercury:3,data:11"
    assert millidarcies(path, skip_lines="data:10,mercury:3,data:11") == pytest.approx(PLUGS)


def test_each_kind_of_fault_gets_its_advice(write):
    with pytest.raises(InputError, match="line 2.*line 5.*--censored.*line 3.*--negative.*line 4.*--skip-lines 4"):
        millidarcies(write("id,k (mD)\na,<1\nb,-2\nc,oops\nd,<2\ne,5\n"))


@pytest.mark.parametrize("label", ["P9", "P4 repeat", "P4b"])
def test_a_sample_may_equal_the_mean(write, label):
    assert millidarcies(write(table("id,k (mD)", "P{n},{k}") + f"{label},45.9")) == pytest.approx([*PLUGS, 45.9])


def test_a_well_may_be_called_total(write):
    assert millidarcies(write(table("id,k (mD)", "Total 7-{n},{k}"))) == pytest.approx(PLUGS)


@pytest.mark.parametrize(
    "below",
    [
        "\nid,Grain density (g/cc)\nP1,2.65\nP2,2.66\n",
        "Porosity table\nP1,14.1\nP2,18.2\n",
        "# porosity\nP1,14.1\nP2,18.2\n",
        "\nP1,14.1\nP2,18.2\n",
        "plug,length\nP2,51.2\nP3,50.3\n",
    ],
)
def test_another_table_below_is_not_read_on_into(write, below):
    path = write(table("id,k (mD)", "P{n},{k}") + below)
    assert millidarcies(path, skip_lines=advised_lines(path)) == pytest.approx(PLUGS)


def test_the_wanted_table_may_come_second(write):
    text = table("no,porosity", "{n},{phi}") + "Gas measurements\n" + table("no,k (mD)", "{n},{k}")
    assert millidarcies(write(text)) == pytest.approx(PLUGS)


def test_a_repeated_header_loses_no_rows(write):
    text = table("id,k (mD),remarks", "P{n},{k},").replace("P5", "id,k (mD),remarks\nP5")
    assert millidarcies(write(text)) == pytest.approx(PLUGS)


@pytest.mark.parametrize("on_the_left", [False, True])
@pytest.mark.parametrize(
    "block",
    [
        [[None, None], ["min", 5.2], ["max", 150.2], ["mean", 45.9]],
        [["Statistic", "Value"], ["Mean", 45.9], ["Median", 27.65]],
        [["count", 8], ["Mean k (mD)", 45.9]],
        [["Total:", "8 plugs"], ["Average:", "fair"], ["Maximum:", "good"]],
        [[None, None]] * 3 + [["step", "load"]] + [[i, 7.5 * i] for i in range(20)],
    ],
)
def test_blocks_beside_the_table(write, block, on_the_left):
    own = [["Sample", "k (mD)"], *([f"P{i}", k] for i, k in enumerate(PLUGS))]
    length = max(len(own), len(block))
    own, block = (rows + [[None, None]] * (length - len(rows)) for rows in (own, block))
    pairs = zip(block, own, strict=True) if on_the_left else zip(own, block, strict=True)
    rows = [[*left, None, *right] for left, right in pairs]
    text = "\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    assert millidarcies(write(rows, "book.xlsx")) == pytest.approx(PLUGS)
    assert millidarcies(write(text)) == pytest.approx(PLUGS)


def test_figures_right_next_to_the_table(write):
    text = table("id,k (mD),,", "P{n},{k},,").replace("12.5,,", "12.5,min,5.2").replace("48.1,,", "48.1,max,150.2")
    assert millidarcies(write(text)) == pytest.approx(PLUGS)


@pytest.mark.parametrize(
    "rows",
    [
        [["Sample", *ROCKS], ["Porosity (%)", *POROSITIES], ["k (mD)", *PLUGS]],
        [["Sample", "", *range(8)], ["k", "mD", *PLUGS], ["Porosity", "%", *POROSITIES]],
        [["Core report"], ["", *(f"K{i}" for i in range(8))], ["Permeability, mD", *PLUGS]],
        [["k (mD)", *PLUGS], ["Well", *ROCKS], ["Porosity (%)", *POROSITIES]],
        [["k (mD)", *PLUGS]],
    ],
)
def test_samples_in_columns(write, rows):
    assert millidarcies(write("\n".join(";".join(map(str, row)) for row in rows))) == pytest.approx(PLUGS)


def test_the_case_of_samples_in_columns(case):
    assert millidarcies(case("11")) == pytest.approx(PLUGS[:5])


@pytest.mark.parametrize(
    "text",
    [
        "plug,k (mD)\nP1,1.00\nP2,3.84\nP3,4.76\nP4,11.05\nP5,12.55\nAll,4.80",
        "plug,k (mD),phi (%)\nP1,1.00,1.25\nP2,1.01,2.75\nP3,1.02,4.25\nP4,3.01,5.75\nAll,1.33,3.03\nP5,1.03,7.25",
    ],
)
def test_a_geometric_mean_is_known_with_a_last_zero_or_in_every_column(write, text):
    with pytest.raises(InputError, match="is the geometric mean"):
        millidarcies(write(text))


def test_among_values_that_hardly_differ_the_label_decides(write, capfd):
    text = "plug,k (mD)\nP1,2\nP2,4\nP3,5\nP4,6\n{},4\nP6,3\n"
    assert millidarcies(write(text.format("P5"))) == pytest.approx([2, 4, 5, 6, 4, 3])
    assert not capfd.readouterr().err
    assert advised_lines(write(text.format("All"))) == "6"
    for more in ("Berea,9\nP7,1\n", "P7,4\nP8,4\n"):
        assert len(millidarcies(write(text.format("Boise") + more))) == 8


@pytest.mark.parametrize("labels", ["1 2 3 4 1 2 3 4", "P1 P2 P3 P1 P2 P3 P4 P5"])
def test_labels_that_start_again_may_be_those_of_another_core(write, capfd, labels):
    rows = [f"{label},{k}" for label, k in zip(labels.split(), PLUGS, strict=True)]
    second = labels.split().index(labels.split()[0], 1)
    path = write("\n".join(["plug,k (mD)", *rows[:second], "", *rows[second:]]))
    assert millidarcies(path) == pytest.approx(PLUGS)
    assert f"line {second + 3}: the labels start again" in capfd.readouterr().err


def test_a_column_of_means_is_refused(write):
    with pytest.raises(InputError, match="column 10: .*'Mean'.*delete it"):
        millidarcies(write([["Sample", *ROCKS, "Mean"], ["k (mD)", *PLUGS, 45.9]]))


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


@pytest.mark.parametrize(
    ("number", "old", "new", "message"),
    [
        ("12a", "48.1  18.2", "48.1", "line 15: 2 cells"),
        ("12a", "CPOR.% : Core porosity\n", "", "2 names for 3 columns"),
        ("12a", "Core permeability", "log10 of permeability", "logarithms"),
        ("12c", " 48.1 18.2", " 18.2", "line 19: the wrapped values"),
    ],
)
def test_broken_las(case, write, number, old, new, message):
    with pytest.raises(InputError, match=message):
        millidarcies(write(case(number).read_text().replace(old, new)))


@pytest.mark.parametrize(
    ("encoding", "header", "size"),
    [
        ("gbk", "样品,孔隙度(%),渗透率(10-3μm2)", 1e-15),
        ("gbk", "样品,孔隙度,渗透率（×10-3μm2）", 1e-15),
        ("big5", "樣品,孔隙率(%),滲透率(mD)", MD),
        ("cp932", "試料,孔隙率(%),浸透率(μm2)", 1e-12),
        ("cp949", "시료,공극률(%),투과율(μm2)", 1e-12),
        ("cp1251", "Образец,Пористость (%),Проницаемость (мД)", MD),
        ("cp866", "Образец,Пористость (%),Кпр (мкм2)", 1e-12),
        ("koi8-r", "Образец,Пористость (%),Проницаемость (мД)", MD),
        ("cp1250", "Próbka,Porowatość (%),Przepuszczalność (µm2)", 1e-12),
        ("cp1253", "Δείγμα,Πορώδες (%),k (μm2)", 1e-12),
        ("cp850", "Probe,Porosität (%),k (µm²)", 1e-12),
    ],
)
def test_code_pages(write, encoding, header, size):
    path = write(table(header, "P{n},{phi},{k}").encode(encoding))
    assert read_permeabilities(path, True, ReadingOptions()).values / size == pytest.approx(PLUGS)


def test_the_case_of_a_code_page(case):
    assert read_permeabilities(case("15a"), True, ReadingOptions()).values / 1e-15 == pytest.approx(PLUGS)


def test_a_code_page_can_be_given(write):
    path = write(table("א,חדירות", "{phi},{k}").encode("cp1255"))
    assert millidarcies(path, encoding="CP1255", column="חדירות", unit="mD") == pytest.approx(PLUGS)
    with pytest.raises(InputError, match="--encoding must be"):
        millidarcies(path, encoding="hex")


@pytest.mark.parametrize("name", ["workbook.xls", "workbook.ods"])
def test_rows_and_columns_are_counted_as_the_sheet_shows_them(name):
    path = Path(__file__).parent / "tables" / name
    assert millidarcies(path, column="4", skip_lines="6") == pytest.approx([0.75, 1250, 0])


def test_the_summary_shows_the_range(case):
    summary = read_permeabilities(case("01a"), True, ReadingOptions()).summary
    assert summary.endswith("least 5.2, median 27.65, greatest 150.2 mD")
