"""Ordinary files in random layouts are read right, with no option."""

import re

import numpy as np
import pytest
from labdata import layouts
from labdata.plug_tables import read_permeabilities

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.readers import read_mercury, read_plugs
from hpchomog.specimens.images.tables import read_table

NO_OPTIONS = ReadingOptions()


@pytest.mark.parametrize("seed", range(150))
def test_plugs(tmp_path, seed):
    path, values, has_summary = layouts.plugs(seed, tmp_path / "plugs")
    options = NO_OPTIONS
    if has_summary:
        with pytest.raises(InputError, match="--skip-lines") as refusal:
            read_permeabilities(path, True, options)
        options = ReadingOptions(skip_lines=re.search(r"--skip-lines (\S*\d)", str(refusal.value))[1])
    np.testing.assert_allclose(read_permeabilities(path, True, options).values, values)


@pytest.mark.parametrize("seed", range(150))
def test_a_curve(tmp_path, seed):
    path, pressures, saturations, angle = layouts.curve(seed, tmp_path / "curve")
    (plug,) = read_plugs([path], None, NO_OPTIONS).plugs
    for curve in read_mercury(path, NO_OPTIONS), plug.curve:
        np.testing.assert_allclose(curve.radii, -2 * 0.485 * np.cos(np.radians(angle)) / pressures)
        np.testing.assert_allclose(curve.saturation, saturations, atol=2e-5)


@pytest.mark.parametrize("seed", range(60))
def test_many_curves(tmp_path, seed):
    path, known = layouts.curves(seed, tmp_path / "curves")
    assert {plug.name: plug.curve.saturation.tolist() for plug in read_plugs([path], None, NO_OPTIONS).plugs} == known


@pytest.mark.parametrize("seed", range(60))
def test_a_grid(tmp_path, seed):
    path, values = layouts.grid(seed, tmp_path / "grid")
    assert read_table(path, None, NO_OPTIONS).tolist() == values
