"""Mercury curves: the same radii and saturations from every form of export."""

from pathlib import Path

import numpy as np
import pytest

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.readers import read_mercury

SHARED = Path(__file__).parents[3] / "shared" / "data"
P = np.array([1e4, 2e4, 5e4, 1e5, 2e5, 5e5, 1e6])
S = np.array([0.0, 0.05, 0.3, 0.6, 0.85, 0.97, 1.0])
LOOP = np.r_[P, 4e5, 1e5, 2e4], np.r_[S, 0.98, 0.8, 0.5]
SHUFFLE = [3, 0, 6, 2, 5, 1, 4]


@pytest.fixture
def read(tmp_path):
    def read(header, columns, **options):
        np.savetxt(tmp_path / "curve.csv", np.transpose(columns), "%.10f", ",", header=header, comments="")
        return read_mercury(tmp_path / "curve.csv", ReadingOptions(**options))

    return read


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("Pc [Pa],S_Hg", (P, S), {}),
        ("Hg saturation (%),Hg pressure (kPa)", (100 * S, P / 1e3), {}),
        ("P_MPa,Sw", (P / 1e6, 1 - S), {}),
        ("Druck (bar),Sättigung", (P[::-1] / 1e5, 100 - 100 * S[::-1]), {}),
        ("InjPress,SHG\n(psia),(fraction)", (P / 6894.757293, S), {}),
        (
            "Pressure (Pa),Pore diameter (nm),Cumulative intrusion (mL/g),Incremental intrusion (mL/g)",
            (P, 1 / P, 0.08 * S, np.diff(0.08 * S, prepend=0)),
            {},
        ),
        ("Pressure (Pa),Incremental volume (mL)", (P, np.diff(3 * S, prepend=0)), {}),
        ("P (Pa),S", (np.r_[0, P], np.r_[0, S]), {}),
        ("P (Pa),S", LOOP, {}),
        ("P (Pa),S", (LOOP[0][::-1], LOOP[1][::-1]), {}),
        ("P (Pa),Sw", (LOOP[0], 1 - LOOP[1]), {}),
        ("P (Pa),S", (P[SHUFFLE], S[SHUFFLE]), {}),
        ("", (S, P), {"pressure_unit": "pa"}),
        ("a,b", (7 * S, P / 1e6), {"pressure_column": "2", "pressure_unit": "MPa", "saturation_unit": "volume"}),
        ("P (Pa),Sw", (P, S), {"saturation_is": "mercury"}),
    ],
)
def test_every_form_gives_the_same_curve(read, header, columns, options):
    curve = read(header, columns, **options)
    np.testing.assert_allclose(curve.radii, 0.743063 / P, rtol=1e-6)
    np.testing.assert_allclose(curve.saturation, S, atol=1e-8)


def test_summary_and_wetting_options(read):
    curve = read("P (Pa),S", (np.r_[0, LOOP[0]], np.r_[0, LOOP[1]]), surface_tension="480 mN/m", contact_angle="120")
    np.testing.assert_allclose(curve.radii, 0.48 / P)
    assert curve.summary.endswith("7 points read, 4 left out (3 on the extrusion branch, 1 at zero pressure)")


@pytest.mark.parametrize(
    ("header", "columns", "options", "message"),
    [
        ("P,S", (P, S), {}, "--pressure-unit"),
        ("P (bar),S", (P, S), {"pressure_unit": "psi"}, "says bar, but --pressure-unit says psi"),
        ("P (Pa),Sw", (P, S), {}, "--saturation-is mercury"),
        ("P (Pa),S", (P, 7 * S), {}, "line 8.*--saturation-unit"),
        ("P (Pa),S (%)", (P, S), {}, "--saturation-unit"),
        ("P (Pa),S", (P, np.diff(S, prepend=0)), {}, "--saturation-is incremental"),
        ("P (Pa),S", (np.r_[P, P], np.r_[S, S]), {}, "--skip-lines 9-15"),
        ("", (P / 1e6, 100 * S), {"pressure_unit": "MPa"}, "--pressure-column"),
        ("P (Pa),S", (P[:3], S[:3]), {}, "at least 4"),
        ("P (Pa),S", (P, S), {"surface_tension": "485"}, "N/m"),
        ("P (Pa),S", (P, S), {"contact_angle": "90"}, "degrees"),
        ("P (Pa),S", (P, S), {"contact_angle": "2.44"}, "degrees"),
    ],
)
def test_doubt_gets_a_message(read, header, columns, options, message):
    with pytest.raises(InputError, match=message):
        read(header, columns, **options)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real measurements are absent")
@pytest.mark.parametrize(("name", "count"), [("sandstone-mercury.csv", 44), ("mercury-psia.csv", 117)])
def test_real_curves(name, count):
    assert len(read_mercury(SHARED / name, ReadingOptions()).radii) == count
