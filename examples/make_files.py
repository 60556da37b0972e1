"""Write the example files of the docs into the current folder: mercury.csv, plugs.csv and field.npy.

The rock is an 8x8x8 lattice of channels 60 um long, whose radii are Weibull with scale 9 um and shape 2.5. Mercury
reaches a wide channel only through narrower ones, so its curve is made from radii that are smaller and more alike.
"""

import numpy as np

import hpchomog

SPACING, MILLIDARCY, PSI = 60e-6, 9.869233e-16, 6894.757
rng = np.random.default_rng(1)

with open("plugs.csv", "w", encoding="utf-8") as table:
    table.write("Routine core analysis (synthetic)\nPlug;Depth (m);Permeability (mD)\n")
    for plug in range(1, 42):
        radii = 9e-6 * rng.weibull(2.5, size=(3, 8, 8, 8))
        k = np.pi / (8 * SPACING**2) * hpchomog.permeability(radii**4, "reservoir") / MILLIDARCY
        table.write(f"P{plug};{2100 + 0.3 * plug:.1f};{'-' if plug == 17 else f'{k:.1f}'}\n".replace(".", ","))

tubes = 7e-6 * rng.weibull(3.5, size=200_000)
entry = -2 * 0.485 * np.cos(np.radians(140)) / tubes  # Washburn's pressure
with open("mercury.csv", "w", encoding="utf-8") as curve:
    curve.write("Pressure (psia),Mercury saturation (%)\n")
    for pressure in np.geomspace(4, 400, 45):
        curve.write(f"{pressure:.2f},{100 * np.sum(tubes**2, where=entry <= pressure * PSI) / np.sum(tubes**2):.1f}\n")

np.save("field.npy", rng.weibull(2.5, size=(2, 96, 96)) ** 4)
