"""Eight plugs, and the ways in which the tests write and read them."""

import re

import pytest

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.readers import read_samples

MD = 9.869233e-16
PLUGS = [12.5, 48.1, 7.3, 150.2, 33.4, 21.9, 88.6, 5.2]
POROSITIES = [14.1, 18.2, 11.5, 22.4, 17.3, 15.6, 20.7, 10.8]
ROCKS = ["Berea", "Boise", "Ketton", "Parker", "Kirby", "Nugget", "Leopard", "Torrey"]


def read_permeabilities(source, physical, options):
    """As a fit by moments does, which cannot use bounds."""
    return read_samples(source, physical, options, bounds=False)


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
