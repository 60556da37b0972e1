"""The figures of docs/real-rock.md, from a folder with the public data that the page names.

mpiexec -n 2 python scripts/real_rock.py FOLDER [hugoton networks berea]
"""

import csv
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import hpchomog
from hpchomog.calibration.correlations import swanson, winland

MILLIDARCY = 9.869233e-16
VOLUMES = ("channels", "pores")
BEREA_SPACING = "116um"


def say(*cells):
    if MPI.COMM_WORLD.rank == 0:
        print("| " + " | ".join(cells) + " |", flush=True)


def score(log_errors):
    """The rms error in log10, and the mean error."""
    return f"{np.sqrt(np.mean(np.square(log_errors))):.3f} ({np.mean(log_errors):+.2f})"


def factor(ratios):
    """The geometric mean, and the standard deviation of the logarithm."""
    logs = np.log(ratios)
    return f"{np.exp(logs.mean()):.2f} ± {logs.std(ddof=1):.2f}"


def calibrations(folder, name):
    files = {"mercury": folder / f"{name}-curves.csv", "data": folder / f"{name}-plugs.csv"}
    return [hpchomog.calibrate(volume=volume, **files) for volume in VOLUMES]


def formula_scores(result):
    pairs = list(zip(result.plugs, result.arrays.values(), strict=True))
    for formula in (swanson, winland):
        ratios = [
            formula(curve[1], curve[2], plug.measured.porosity) / plug.measured.permeability for plug, curve in pairs
        ]
        yield score(np.log10(ratios))


def curve_gaps(result):
    gaps = [measured - simulated for _, _, measured, simulated in result.arrays.values()]
    return f"{max(np.abs(gap).max() for gap in gaps):.3f}; {max(np.sqrt(np.mean(gap**2)) for gap in gaps):.3f}"


def hugoton(folder):
    results = calibrations(folder, "hugoton")
    say("Hugoton", *VOLUMES, "Swanson", "Winland")
    say(
        "k from porosity", *(score(each.prediction_errors("porosity")) for each in results), *formula_scores(results[0])
    )
    say("worst curve: largest gap; rms", *map(curve_gaps, results))
    say("core seconds a plug", *(f"{each.timing.core_hours * 3600 / len(each.plugs):.2f}" for each in results))


def networks(folder):
    results = calibrations(folder, "networks")
    with open(folder / "networks-plugs.csv") as table:
        rows = list(csv.DictReader(table))
    say("Networks", *VOLUMES, "Swanson", "Winland")
    say(
        "k from porosity", *(score(each.prediction_errors("porosity")) for each in results), *formula_scores(results[0])
    )
    say("k from formation factor", *(score(each.prediction_errors("formation_factor")) for each in results))
    say("worst curve: largest gap; rms", *map(curve_gaps, results))
    for name, column in (("median_radius", "median throat radius (um)"), ("spacing", "pore spacing (um)")):
        true = np.array([1e-6 * float(row[column]) for row in rows])
        say(f"{name} over the true", *(factor([getattr(plug, name) for plug in each.plugs] / true) for each in results))


def millidarcies(found):
    return f"{found.value / MILLIDARCY:.0f} ± {found.stderr / MILLIDARCY:.1g} mD"


def berea(folder):
    """Each way to the Berea network's law and permeability."""
    say("Berea", "gives")
    files = {"mercury": folder / "networks-curves.csv", "data": folder / "networks-plugs.csv", "sample": "Berea"}
    lattice = {"size": "32x32x32", "spacing": BEREA_SPACING, "boundary": "reservoir", "realizations": 8}
    free = hpchomog.calibrate(**files)
    pressures, _, saturations, _ = free.arrays["curve_1"]
    guess = hpchomog.guess(mercury=np.column_stack([pressures, saturations]), pressure_unit="Pa")
    guessed = hpchomog.forward(law=guess.law, **lattice)
    say("guess --mercury", f"shape {guess.parameters['shape'].value:.1f}, k = {millidarcies(guessed.mean)}")

    for coordination in (6, 4):
        radii = folder / "berea-throat-radii.csv"
        own = hpchomog.forward(radii=radii, formation_factor=True, coordination=coordination, **lattice)
        say(
            f"forward --radii, z = {coordination}",
            f"k = {millidarcies(own.mean)}, F = {own.formation_factor.value:.0f}",
        )

    for coordination in (6, 3.8):
        cubes = {"data": folder / "berea-network-cubes.csv", "size": "6x6x6", "boundary": "reservoir"}
        shape = hpchomog.fit(spacing=BEREA_SPACING, coordination=coordination, **cubes).parameters["shape"]
        say(
            f"fit, z = {coordination}",
            "shape {:.2f}, 95 % interval {:.2f} to {:.2f}".format(shape.value, *shape.interval95),
        )

    for volume in VOLUMES:
        (plug,) = hpchomog.calibrate(law="weibull", volume=volume, **files).plugs
        shape = plug.parameters["shape"]
        say(
            f"calibrate --law weibull, {volume}",
            f"shape {shape.value:.2f} ± {shape.stderr:.2f}, gap {plug.mercury_gap:.2f}",
        )
    predicted = free.plugs[0].permeability_from
    say("calibrate", ", ".join(f"k = {millidarcies(found)} from the {source}" for source, found in predicted.items()))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (hugoton, networks, berea)}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= parts.keys():
        sys.exit(__doc__)
    for name in sys.argv[2:] or parts:
        parts[name](Path(sys.argv[1]))
