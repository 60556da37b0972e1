"""Each row is read, or counted as left out, or refused with advice that works."""

import statistics

import pytest
from labdata.plug_tables import PLUGS, ROCKS, advised_lines, millidarcies, read_permeabilities, table

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions


def rows(row):
    return table("", row).lstrip()


NUMBERED = "Sample,k (mD)\n" + rows("{n},{k}")


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("k (mD)\n2\n<0.01\n", "line 3: '<0.01'.*--censored", {"censored": "half"}, [2, 0.005]),
        ("k (mD)\n2\n> 5000\n", "line 3.*--censored limit or drop", {"censored": "limit"}, [2, 5000]),
        ("k (mD)\n2\n<LOD\n", "line 3.*--censored", {"censored": "drop"}, [2]),
        ("k (mD)\n2\n−3\n", "line 3: '-3'.*--negative", {"negative": "zero"}, [2, 0]),
        ("id,k (mD)\na,2\nb,3\nTotal,5\n", "line 4.*'Total'.*--skip-lines 4", {"skip_lines": "4"}, [2, 3]),
        ("k (mD);id\n2;a\n3;b\n2,5;Mittelwert\n", "line 4.*--skip-lines 4", {"skip_lines": "data:4,radii:2"}, [2, 3]),
        ("k (mD)\n2\n3\n9.125\n14.125\n", "line 5: 14.125 is the sum", {"skip_lines": "5"}, [2, 3, 9.125]),
        ("k (mD)\n1,234\n15\n", "line 2: '1,234'.*--decimal", {"decimal": "point"}, [1234, 15]),
        ("k (mD)\n1,234\n1,001\n", "line 2: '1,234'.*--decimal", {"decimal": "comma"}, [1.234, 1.001]),
        ("id;k (mD)\na;1.234\nb;15\n", "line 2: '1.234'.*--decimal", {"decimal": "comma"}, [1234, 15]),
        ("id;k (mD)\na;1.5\nb;2,5\n", "line 3: '2,5'.*decimal point", {"skip_lines": "3"}, [1.5]),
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
        ("", {}, "no values"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not a text file"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as xlsx"),
        (b"PK\x03\x04 and no more", {}, "not a readable xlsx"),
    ],
)
def test_refusals(write, text, options, message):
    with pytest.raises(InputError, match=message):
        millidarcies(write(text), **options)


def test_summary_accounts_for_every_row(write):
    path = write("id,k (mD)\na,1\nb,-\n#c,4\nd,<1\ne,-2\nf,9\ng,5\n")
    column = read_permeabilities(path, True, ReadingOptions(censored="limit", negative="drop", skip_lines="7"))
    assert column.summary == (
        "table.csv: column 'k (mD)' in mD, 3 values read, "
        "4 left out (1 skipped on request, 1 commented out, 1 missing, 1 negative), 1 censored taken as the limit"
        "; least 1, median 1, greatest 5 mD"
    )


@pytest.mark.parametrize("label", ["Ø", "All plugs", "Zone 1 alle", "", "P1-P8"])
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


def test_each_kind_of_fault_gets_its_advice(write):
    with pytest.raises(InputError, match="line 2.*line 5.*--censored.*line 3.*--negative.*line 4.*--skip-lines 4"):
        millidarcies(write("id,k (mD)\na,<1\nb,-2\nc,oops\nd,<2\ne,5\n"))


@pytest.mark.parametrize("label", ["P9", "P4 repeat", "P4b"])
def test_a_sample_may_equal_the_mean(write, label):
    assert millidarcies(write(table("id,k (mD)", "P{n},{k}") + f"{label},45.9")) == pytest.approx([*PLUGS, 45.9])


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


def test_a_column_of_means_is_refused(write):
    with pytest.raises(InputError, match="column 10: .*'Mean'.*delete it"):
        millidarcies(write([["Sample", *ROCKS, "Mean"], ["k (mD)", *PLUGS, 45.9]]))


@pytest.mark.parametrize(
    "text",
    [
        NUMBERED + "Zone average,110.4\nZone average,54.3",
        "Well,Sample,k (mD)\n" + rows("A,P{n},{k}") + "A,Well average,110.4\nB,Well average,54.3",
        ",Rock,k (mD)\n" + rows("{n},sandstone,{k}") + "9,Sandstone mean,82.3",
        "Sample,k (mD)\n" + rows("S1-{n},{k}") + "S1 median,30.55",
        NUMBERED + "Lowest,0.75\nHighest,340.2",
        "Sample,k (mD)\n" + rows("P{n},{k}") + "P10,3.94\nP50,30.55\nP90,207.5",
        NUMBERED + "\nConfining pressure (psi),800",
        "Sample,k (mD)\nNCS (psi),800\n" + rows("{n},{k}"),
        NUMBERED + "\nPermeability (D)\n" + rows("Q{n},0.{n}"),
        *(
            NUMBERED + f"\n{title}\n" + rows("{n},1{n}.5")
            for title in ("Table 2. Clay content", "Brine permeability", "Vp (m/s)")
        ),
    ],
)
def test_the_advice_leaves_the_samples(write, text):
    assert millidarcies(write(text), skip_lines=advised_lines(write(text))) == pytest.approx(PLUGS)


@pytest.mark.parametrize(
    ("below", "warning"),
    [
        ("Upscaled,44.1", "line 10: the row called 'Upscaled' is taken as a sample"),
        ("Core,2\n9,1.5", "line 10: the row called 'Core' is taken as a sample"),
        ("n,8", "line 10: the row called 'n' is taken as a sample"),
        ("Q1,10.7\nQ3,103.7", "line 11: the row called 'Q3' is taken as a sample"),
        ("75%,103.7", "line 10: the row called '75%' is taken as a sample"),
        ("\nAfter acid\n" + rows("{n},1{n}.5"), "line 12: the labels start again"),
        ("\n" + NUMBERED, "line 12: the labels start again"),
    ],
)
def test_rows_that_may_be_samples_get_a_warning(write, capsys, below, warning):
    assert len(millidarcies(write(NUMBERED + below))) > len(PLUGS)
    assert warning in capsys.readouterr().err


def test_a_row_that_numbers_the_columns_is_left_out(write):
    assert millidarcies(write("Sample;Porosity;k (mD)\n1;2;3\n" + rows("{n}/19;1{n}.5;{k}"))) == pytest.approx(PLUGS)


def test_a_column_of_units(write):
    assert millidarcies(write("Sample,k,Unit\n" + rows("{n},{k},D"))) == pytest.approx([1000 * k for k in PLUGS])
    assert millidarcies(write("Sample,k,Unit\n" + rows("{n},{k},B")), unit="mD") == pytest.approx(PLUGS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Sample,k,unit\n" + rows("{n},{k},mD") + "9,1.5,D", "line 10 says D"),
        ("Permeability in darcies\nSample,k\n" + rows("{n},{k}"), "the title says D, but --unit says mD"),
        ("k (mD),Frequency\n0.1,3\n1,12\n10,25\n100,9\n1000,2", "looks like a histogram"),
        ("Sample,k,Qualifier\n" + rows("{n},{k},") + "9,0.01,<", "line 10: '0.01' is censored"),
        ("Sample,Mobility_mD_cP\n" + rows("{n},{k}"), "no column is named as a permeability"),
    ],
)
def test_what_other_cells_say_is_heeded(write, text, message):
    with pytest.raises(InputError, match=message):
        millidarcies(write(text), unit="mD")


def test_an_impossible_permeability_gets_a_warning(write, capsys):
    millidarcies(write(NUMBERED.replace("mD", "m2")))
    assert "more permeable than gravel" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id,k", "Total 7-{n},{k}"),
        ("id,k", "P{n} (mean of 2),{k}"),
        ("plug,rock,k", "P{n},below average,{k}"),
        ("zone,k", "{rock} of high porosity,{k}"),
        ("plug,facies,k", "P{n},Slope,{k}"),
        ("Well:,A-12\nAge:,3\nNo,k", "#{n},{k}"),
        ("Test,Gas permeability\nSample,Mass (g),Air (mD)", "{rock},{phi},{k}"),
        ("Permeability in D sand\n\nplug,k", "{rock},{k}"),
    ],
)
def test_labels_that_only_look_like_summaries(write, header, row):
    assert millidarcies(write(table(header, row)), unit="mD") == pytest.approx(PLUGS)


@pytest.mark.parametrize("heading", ["Top Rotliegend", "High permeability zone", "Table 1 (continued)", "Pressure: 20"])
def test_a_zone_may_number_its_samples_anew(write, heading):
    assert millidarcies(write(f"{NUMBERED}\n{heading}\n" + rows("{n},{k}"))) == pytest.approx(PLUGS * 2)


def test_a_long_table(write):
    path = write("sample,property,value\n" + rows("P{n},porosity,{phi}\nP{n},permeability,{k}"))
    assert millidarcies(path, unit="mD", skip_lines=advised_lines(path, unit="mD")) == pytest.approx(PLUGS)


def test_a_first_sample_that_alone_has_its_unit_is_kept(write):
    assert millidarcies(write(NUMBERED.replace("12.5", "12.5 mD"))) == pytest.approx(PLUGS)
