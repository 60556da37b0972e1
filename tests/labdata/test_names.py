"""The name of a column: its quantity and its unit."""

import pytest
from labdata.plug_tables import MD, PLUGS, POROSITIES, millidarcies, read_permeabilities, table

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.readers import read_formation_factors


@pytest.mark.parametrize(
    ("name", "size"),
    [
        *((name, MD) for name in ("perm in milli darcy", "k_mD_air", "k_h/mD", "k (m Darcy)")),
        *(
            (name, MD)
            for name in ("k mD (API)", "Permeability at 800 psi/mD", "Core log permeability (mD)", "Air (md)")
        ),
        *((name, 1e-15) for name in ("k (10⁻³ µm²)", "k (1e-15 m2)", "k\n,1e-15 m2")),
        ("k/µm²", 1e-12),
        ("K [m^2]", 1),
        ("k_D", 1e3 * MD),
        ("k (air) (microdarcy)", 1e-3 * MD),
    ],
)
def test_units(write, name, size):
    values = read_permeabilities(write(table(f"sample,{name}", "P{n},{k}")), True, ReadingOptions()).values
    assert values / size == pytest.approx(PLUGS)


@pytest.mark.parametrize("name", ["k", "k/L^2", "k (h^2)", "k/d^2"])
def test_lattice_units_and_formation_factors(write, name):
    path = write(table(f"{name},FF (ohm-m/ohm-m)", "{k},{phi}"))
    assert list(read_permeabilities(path, False, ReadingOptions()).values) == PLUGS
    assert list(read_formation_factors(path, ReadingOptions()).values) == POROSITIES
    with pytest.raises(InputError, match="--spacing"):
        read_permeabilities(path, False, ReadingOptions(unit="mD"))


def test_one_quantity_in_two_units_is_no_rivalry(write):
    path = write("k (D),k (mD)\n" + "".join(f"{k / 1000:.4f},{k}\n" for k in PLUGS))
    assert millidarcies(path) == pytest.approx(PLUGS)


@pytest.mark.parametrize(
    ("name", "metres_a_second"),
    [
        ("K_m_d", 1 / 86400),
        ("K_ft_d", 0.3048 / 86400),
        ("K (m/s)", 1),
        ("K [m s⁻¹]", 1),
        ("K (m·d-1)", 1 / 86400),
        ("K_mps", 1),
        ("K..m.s.", 1),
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


@pytest.mark.parametrize(
    "name",
    ["kh (mD.ft)", "kh_md_ft", "k (mD/cP)", "k (W/mK)", "K (GPa)", "K (gpd/ft2)", "K_m2_s", "K (m/week)", "K (%)"],
)
def test_no_option_overrides_a_unit_of_another_kind(write, name):
    with pytest.raises(InputError, match="not a unit of permeability"):
        millidarcies(write(table(f"id,{name}", "P{n},{k}")), unit="mD", column="2")


DECOYS = "MD|MD (m)|MD_ft|Top MD|Plug MD|K (%)|K_ppm|K2O|K-feldspar|Kv/Kh|Perm ratio|T (K)|A (cm2)|krw|Permittivity"


@pytest.mark.parametrize("decoy", DECOYS.split("|"))
def test_decoys_are_not_permeabilities(write, decoy):
    assert millidarcies(write(table(f"{decoy},CKHG", "{depth},{k}")), unit="mD") == pytest.approx(PLUGS)
    with pytest.raises(InputError):
        millidarcies(write(table(f"{decoy},porosity", "{depth},{phi}")), unit="mD")


def test_potassium_is_known_by_its_neighbours(write):
    with pytest.raises(InputError, match="no column is named as a permeability"):
        millidarcies(write(table("K,U,Th", "{phi},{k},{depth}")), unit="mD")


@pytest.mark.parametrize(
    "name", ["Perm log(mD)", "k (log mD)", "k_log10_mD", "LogPerm (mD)", "k [ln(mD)]", "lg k (mD)", "PermLog (mD)"]
)
def test_logarithms_are_refused(write, name):
    with pytest.raises(InputError, match="logarithms"):
        millidarcies(write(f"id,{name}\na,-0.3\nb,1.2\n"), unit="mD")
    assert millidarcies(write(table(f"{name},k (mD)", "{phi},{k}"))) == pytest.approx(PLUGS)
