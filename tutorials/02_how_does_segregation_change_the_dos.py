"""How does segregation change the density of states? Ag50Pd50(001) with three concentration profiles.

Redraws Figs. 1 and 2 of Kudrnovský, Weinberger and Drchal, Phys. Rev. B 44, 6410 (1991).
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from ase.build import bulk, fcc100

from ase_lmtocpa import LMTOCPA, plot, set_occupancy

QUICK = "--quick" in sys.argv
NAME = Path(__file__).stem
ENERGIES = np.linspace(-8, 2, 68 if QUICK else 251)
WIDTH = 0.2 if QUICK else 0.1
PROFILES = {
    "(a) uniform": ["Ag50Pd50", "Ag50Pd50", "Ag50Pd50"],
    "(b) Pd on top": ["Ag10Pd90", "Ag75Pd25", "Ag50Pd50"],
    "(c) Ag on top": ["Ag90Pd10", "Ag25Pd75", "Ag50Pd50"],
}

substrate = bulk("Ag", a=4.0)
set_occupancy(substrate, "Ag50Pd50")

# The paper's model: each atom keeps the potential and the size that it has in its own metal, and no electron enters
# the vacuum. Three layers without buffer layers make its approximation N = 3.
MODEL = dict(potentials="elemental", sizes="relaxed", vacuum="hard-wall", buffer_layers=0, substrate=substrate)


def layer_dos(profile, **keywords):
    slab = fcc100("Ag", size=(1, 1, 3), a=4.0)
    for layer, composition in enumerate(profile, start=1):
        set_occupancy(slab, composition, layer=layer)
    slab.calc = LMTOCPA(xc="VWN", neighbor_shells=1, kpts=(8, 8) if QUICK else (20, 20), **MODEL, **keywords)
    return slab.calc.get_layer_dos(ENERGIES, WIDTH)


def curve(dos, **selection):
    return dos.select(**selection).sum_all().get_weights()


def difference(first, second):
    return np.abs(first - second).sum() / second.sum()


spectra = {title: layer_dos(profile) for title, profile in PROFILES.items()}

# Fig. 1: the homogeneous approximation gives every layer the bulk's coherent potential.
uniform, homogeneous = spectra["(a) uniform"], layer_dos(PROFILES["(a) uniform"], cpa="homogeneous")
ax = plot.layer_dos(homogeneous, layers=1, height=3.2, label="homogeneous")
for symbol, colour in (("Ag", "C0"), ("Pd", "C1")):
    ax.plot(ENERGIES, curve(uniform, layer="1", symbol=symbol), "--", color=colour, linewidth=1)
plot.layer_dos(uniform, ax, layers=1, height=3.2, by=None, linestyle="--", label="$N = 3$")
ax.figure.savefig(f"{NAME}_fig1.png", dpi=150)
print(f"Homogeneous against N = 3, layer 1: {difference(curve(homogeneous, layer='1'), curve(uniform, layer='1')):.1%}")

# Fig. 2: the top layer follows its own composition, while the third is already much like the bulk.
figure, axes = plt.subplots(1, 3, figsize=(12, 5.5), layout="constrained")
print("Difference from the bulk DOS in layers 1, 2 and 3:")
for ax, (title, dos) in zip(axes, spectra.items()):
    plot.layer_dos(dos, ax, height=5.4).set_title(title)
    print(f"  {title:14}", *(f"{difference(curve(dos, layer=n), curve(dos, layer='bulk')):7.1%}" for n in "123"))
figure.savefig(f"{NAME}_fig2.png", dpi=150)
