"""Writes how mercury fills the default lattice of `calibrate`. Run it when that lattice or the noise changes."""

import numpy as np

from hpchomog.calibration.matching import STANDARD_FILLING, Matching
from hpchomog.estimators.filling import intrusion_rows
from hpchomog.estimators.realizer import Realizer, Workspace
from hpchomog.solvers.slab import Slab

HEADER = "Written by scripts/standard_filling.py.\nshare of the channels that can be entered, saturation, its stderr"


def rows(task, count):
    return intrusion_rows(Realizer(task, Workspace(Slab())), range(count))


filling = Matching().filling(rows)
np.savetxt(STANDARD_FILLING, np.c_[filling.wider_share, filling.saturation, filling.stderr], "%.12g", header=HEADER)
