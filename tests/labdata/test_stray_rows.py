"""Rows that stand among the samples and are none: each is refused with advice that works, or gets a warning."""

import re

import pytest

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.readers import read_permeabilities, read_radii

MD = 9.869233e-16
PLUGS = [12.5, 340.2, 0.75, 88.1, 5.3, 41.7, 19.4, 150.6]


def rows(row):
    return "".join(row.format(n=n, k=k) + "\n" for n, k in enumerate(PLUGS, 1))


NUMBERED = "Sample,k (mD)\n" + rows("{n},{k}")


def millidarcies(path, **options):
    return list(read_permeabilities(path, True, ReadingOptions(**options)).values / MD)


def as_advised(read, path, **options):
    with pytest.raises(InputError, match="--skip-lines") as refusal:
        read(path, **options)
    return read(path, skip_lines=re.search(r"--skip-lines (\S*\d)", str(refusal.value))[1], **options)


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
    assert as_advised(millidarcies, write(text)) == pytest.approx(PLUGS)


def test_a_wider_table_below_needs_no_header_to_be_seen(write):
    text = NUMBERED.replace(",", ";") + "\n" + rows("1{n};0.2{n};2.65")
    assert as_advised(millidarcies, write(text)) == pytest.approx(PLUGS)


def test_a_long_table(write):
    path = write("sample,property,value\n" + rows("P{n},porosity,1{n}.5\nP{n},permeability,{k}"))
    assert as_advised(millidarcies, path, unit="mD") == pytest.approx(PLUGS)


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
    "text",
    [
        "id,Radius\n" + rows("{n},{k}") + "D10,3.9\nD50,30.5\nD90,207.5",
        "id,Radius\n" + rows("{n},{k}") + "\nDiameters\n" + rows("1{n},2{n}.5"),
        "# throat radii (um)\n" + rows("{k}") + "\n# throat lengths (um)\n" + rows("2{n}.5"),
    ],
)
def test_the_advice_leaves_the_radii(write, text):
    def microns(path, **options):
        return list(read_radii(path, None, ReadingOptions(radii_unit="um", **options)).values * 1e6)

    assert as_advised(microns, write(text)) == pytest.approx(PLUGS)
