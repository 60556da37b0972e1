"""Honest files that resemble misleading ones. The guards against a misread must let them through."""

import numpy as np
import openpyxl
import pytest

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.readers import read_formation_factors, read_mercury, read_permeabilities, read_radii

MD = 9.869233e-16
VALUES = [12.5, 340.2, 0.75, 88.1, 5.3, 41.7]
LIST = "\n{}" * 6
POINTS = "\n5,0.01\n20,0.05\n80,0.35\n300,0.7\n1200,0.88\n5000,1\n"
MERCURY = 2 * 0.485 * -np.cos(np.radians(140))


def rows(labels="P1|P2|P3|P4|P5|P6", separator=","):
    return "".join(f"\n{label}{separator}{{}}" for label in labels.split("|"))


def permeabilities(path, physical=True, **options):
    return read_permeabilities(path, physical, ReadingOptions(**options)).values


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *((name, MD) for name in ("k_h/mD", "K_L / mD", "k_N2/mD", "k (m Darcy)", "k (milli-darcy)", "k mD (API)")),
        ("Permeability at 800 psi/mD", MD),
        ("Permeability after thermal treatment (mD)", MD),
        ("Core log permeability (mD)", MD),
        ("k (micro-darcy)", MD / 1000),
        ("k (µ m²)", 1e-12),
        ("k\n,1e-15 m2", 1e-15),
    ],
)
def test_names_with_a_unit(write, name, unit):
    assert permeabilities(write(f"sample,{name}{rows()}".format(*VALUES))) / unit == pytest.approx(VALUES)


@pytest.mark.parametrize("name", ["k/L^2", "k (h^2)", "k/d^2", "k (k/L^2)"])
def test_lattice_units_are_no_litres_or_hours(write, name):
    assert permeabilities(write(f"sample,{name}{rows()}".format(*VALUES)), physical=False) == pytest.approx(VALUES)


@pytest.mark.parametrize("name", ["FF (ohm-m/ohm-m)", "F (D0/D)", "Resistivity factor", "FF (log derived)"])
def test_names_of_formation_factors(write, name):
    path = write(f"sample,{name}{rows('Top|Base|E|F|G|H')}".format(*VALUES))
    assert read_formation_factors(path, ReadingOptions()).values == pytest.approx(VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "sample,k (m.d.)" + rows(),
        "sample,k" + rows("Karbon|Perm|Trias|Jura|Kreide|Lias"),
        "sample,k" + rows("P1|P2|P3|P4 (mean of 2)|P5|P6"),
        "plug;rock;k" + rows("P1;fein|P2;mittelkörnig|P3;fein|P4;below average|P5;fein|P6;fein", ";"),
        "well,plug,k" + rows("Shell-1,1|Shell-1,2|Shell-1,3|Total-2,4|Total-2,5|Total-2,6"),
        "plug,facies,k" + rows("P1,Shelf|P2,Slope|P3,Slope|P4,Shelf|P5,SEM|P6,Shelf"),
        "mix,k" + rows("Ref|R10|R25|R35|R50|R75"),
        "plug,k" + rows("P3|P8|P14|P22|P25|P50"),
        "plug,k" + rows("P1|P2|P3|P4|P5|Berea (D)"),
        "plug,method,value" + rows("a,Permeameter|b,Pulse decay|c,Permeameter|d,Pressure decay|e,Permeameter|f,Probe"),
        "Permeability in D sand\n\nplug,k" + rows(),
        "plug,core,k" + rows("P1,1|P2,1|P3,1") + "\n" + rows("P1,2|P2,2|P3,2"),
        "type k" + rows("Core|Core|Plug|Plug|Plug|Plug", " "),
        "run,U (m/s),K" + rows("a,0.1|b,0.3|c,0.2|d,0.5|e,0.4|f,0.7"),
        "Well:,A-12\nTemperature:,21\nAge:,3\nSite:,4\nRig:,5\nNo,k" + rows("#1|#2|#3|#4|#5|#6"),
        "Test,Gas permeability\nSample,Mass (g),Air (mD)" + rows("a,41|b,44|c,40|d,47|e,42|f,45"),
        "Permeameter,UltraPerm\nTemperature:,21\n\nid,phi,Remarks,k" + rows("a,11,|b,14,|c,10,|d,17,|e,12,|f,15,"),
        "Gas;nitrogen\nPressure (psi);800\nDepth;k" + rows("21|24|29", ";") + "\n\nDepth;k" + rows("31|37|45", ";"),
        "Sample   Permeability mD" + rows("1|2|3|4|5|6", "        "),
    ],
)
def test_labels_and_settings(write, text):
    assert permeabilities(write(text.format(*VALUES)), unit="mD") / MD == pytest.approx(VALUES)


@pytest.mark.parametrize(
    "heading",
    [
        *("Top Rotliegend", "Water zone", "High permeability zone", "Below water table"),
        *("Table 1 (continued)", "Plug diameter 38 mm", "Net confining pressure (psi): 2000"),
    ],
)
def test_a_zone_may_number_its_samples_anew(write, heading):
    text = "sample,k (mD),note\n1,{},\n2,{},\n3,{},\n\n" + heading + "\n1,{},chipped\n2,{},\n3,{},\n"
    assert permeabilities(write(text.format(*VALUES))) / MD == pytest.approx(VALUES)


def test_a_repeated_header_above_an_empty_column_loses_no_rows(write):
    header = "Sample;Air (mD);Kv"
    text = header + "\nA;{};\nB;{};\nC;{};\n\n" + header + "\nD;{};\nE;{};\nF;{};\n"
    assert permeabilities(write(text.format(*VALUES))) / MD == pytest.approx(VALUES)


def test_values_may_tie_at_an_instruments_limit(write):
    values = [10000, 325, 10000, 452, 8812, 10000]
    path = write(("sample,k (mD)" + rows("P1|P2|P3|P4|P5|SWC-1")).format(*values))
    assert permeabilities(path) / MD == pytest.approx(values)


def test_sorted_permeabilities_are_no_depths(write):
    text = "porosity,Air (md)" + rows("10.1|11.7|13.4|15.1|16.8|18.5")
    assert permeabilities(write(text.format(*sorted(VALUES)))) / MD == pytest.approx(sorted(VALUES))


def test_blanks_between_tabs_are_no_padding(write):
    path = write("\tkh (mD)\tkv (mD)\n1\t12.5\t\n2\t\t3.3\n3\t340.2\t\n4\t\t14.1\n5\t0.75\t\n")
    assert permeabilities(path, column="kh") / MD == pytest.approx(VALUES[:3])


@pytest.mark.parametrize("in_order", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        *(name + LIST for name in ("# generated by extract.py", "Berea sandstone\n", "Rc", "Radien", "r_h/um")),
        "EqRad" + LIST,
        "No. of measurements,radius" + rows("3|5|5|2|4|3"),
        "Oil saturation,radius" + rows("0.3|0.8|0.1|0.7|0.2|0.9"),
        "Number,radius" + rows("7|3|9|1|12|5"),
        "Number of neighbours,radius" + rows("4|5|6|6|4|3"),
    ],
)
def test_lists_of_radii(write, text, in_order):
    values = sorted(VALUES) if in_order else VALUES
    found = read_radii(write(text.format(*values)), None, ReadingOptions(radii_unit="um"))
    assert found.weights is None
    assert found.values * 1e6 == pytest.approx(values)


def test_a_comment_that_names_another_length_is_still_asked_about(write):
    with pytest.raises(InputError, match="--radii-are"):
        read_radii(write(("# major axis" + LIST).format(*VALUES)), None, ReadingOptions(radii_unit="um"))


@pytest.mark.parametrize(
    "notes",
    [
        "Gas-water contact: 2310 m",
        "Client: Northern Oil & Gas",
        "Institute of Oil and Gas",
        "Reservoir system: gas-water",
        "Well test: gas and water",
        "Permeability to air and brine: 45 and 31 mD",
        "Air-brine Pc = 0.194 x Pc",
        "Height above free water level for gas-water system",
        "Core orientation angle (deg): 135",
        "Quadrangle 125",
        "Contact angle of brine on calcite: 120 deg",
        "J = Pc sqrt(k/phi) / (sigma cos theta), Leverett 1941",
        "Dried in air\nBrine permeability: 12 mD",
        "Cleaning: centrifuge",
        "Well: Theta-12",
        "XRD 2 theta: 26.6",
        "Surface tension (20 C): 485",
        "Surface tension at 25 °C: 485 dyn/cm",
        "Contact angle: 140\nIFT oil/brine: 30",
        "Contact angle (intrusion): 140\nContact angle (withdrawal): 107",
    ],
)
def test_notes_on_other_things_leave_the_fluids_alone(write, notes):
    curve = read_mercury(write(f"{notes}\n\nPressure (psia),Saturation{POINTS}"), ReadingOptions())
    assert curve.radii * curve.pressures == pytest.approx(MERCURY)


@pytest.mark.parametrize(("name", "constant"), [("gas-water-zone", MERCURY), ("plug3_air_brine", 0.144)])
def test_the_files_name_counts_if_it_is_of_an_experiment(tmp_path, name, constant):
    path = tmp_path / f"{name}.csv"
    path.write_text("Pressure (psia),Saturation" + POINTS)
    curve = read_mercury(path, ReadingOptions())
    assert curve.radii * curve.pressures == pytest.approx(constant)


@pytest.mark.parametrize(
    ("name", "pascals"), [("P (kN/m2)", 1e3), ("P (MN/m2)", 1e6), ("P (lb/in2)", 6894.757), ("P_g/psi", 6894.757)]
)
def test_units_of_pressure(write, name, pascals):
    assert read_mercury(write(f"{name},Saturation{POINTS}"), ReadingOptions()).pressures[0] == pytest.approx(
        5 * pascals
    )


def test_settings_above_a_curve_that_spaces_separate(write):
    settings = "Evacuation pressure: 50 umHg\nSample: A1\nHg density: 13.5335 g/mL\nPermeability (mD) 120\n"
    curve = read_mercury(write(settings + "Pc (psia)   Snw" + POINTS.replace(",", "   ")), ReadingOptions())
    assert curve.saturation == pytest.approx([0.01, 0.05, 0.35, 0.7, 0.88, 1])


@pytest.mark.parametrize("name", ["Hg saturation (% of porosity)", "Porosity filled (%)"])
def test_a_share_of_the_porosity_is_a_saturation(write, name):
    curve = read_mercury(write(f"Pressure (psia),{name}\n5,1\n20,35\n80,70\n300,93\n"), ReadingOptions())
    assert curve.saturation == pytest.approx([0.01, 0.35, 0.7, 0.93])


@pytest.mark.parametrize(
    "sheet",
    [
        [["Operator:", "JS"], ["Pen. Constant:", 11.007, "µL/pF"], ["Evacuation Pressure:", 50, "µmHg"]],
        [["Sample", "A-12"], ["Porosity (%)", 19.6], ["Threshold pressure (psia)", 12.3]],
    ],
)
def test_a_sheet_of_settings_is_no_rival_to_the_curve(tmp_path, sheet):
    book = openpyxl.Workbook()
    for row in sheet:
        book.active.append(row)
    points = book.create_sheet("Data")
    for row in (["Pressure (psia)", "Saturation"], [5, 0.01], [20, 0.35], [80, 0.7], [300, 0.93]):
        points.append(row)
    book.save(tmp_path / "plug.xlsx")
    assert read_mercury(tmp_path / "plug.xlsx", ReadingOptions()).saturation == pytest.approx([0.01, 0.35, 0.7, 0.93])


def test_steps_are_steps_if_the_option_says_so(write):
    path = write("Pressure (psia),Diff. volume (mL/g)\n5,0.01\n20,0.04\n30,0.03\n300,0.02\n")
    assert read_mercury(path, ReadingOptions(saturation_is="incremental")).saturation == pytest.approx(
        [0.1, 0.5, 0.8, 1]
    )
