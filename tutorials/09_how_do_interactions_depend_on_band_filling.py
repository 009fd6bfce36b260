"""How do the interactions depend on the filling of the bands? Pd50Rh50(001) and Ag50Pd50(001).

Redraws Figs. 2 to 5 of Drchal, Kudrnovský, Udvardi, Weinberger and Pasturel, Phys. Rev. B 45, 14328 (1992). Each curve
is the term that the alloy would have if its Fermi level lay at that energy.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from ase.build import bulk, fcc100

from ase_lmtocpa import LMTOCPA, set_occupancy

QUICK = "--quick" in sys.argv
NAME = Path(__file__).stem
ENERGIES = np.linspace(-8, 2, 6 if QUICK else 101)
PAIRS = [(1, 1), (1, 2), (4, 4)]  # layer 4 stands for the bulk
LINES = ["-", "--", ":"]


def interactions(alloy, a, top_layers=()):
    """In the paper's model: the bulk alloy's potentials in every layer, behind a hard wall."""
    substrate, slab = bulk("Pd", a=a), fcc100("Pd", size=(1, 1, 3), a=a)
    set_occupancy(substrate, alloy)
    set_occupancy(slab, alloy)
    for layer, composition in enumerate(top_layers, start=1):
        set_occupancy(slab, composition, layer=layer)
    slab.calc = LMTOCPA(
        potentials="bulk", vacuum="hard-wall", xc="VWN", neighbor_shells=1, screening=0, buffer_layers=0,
        substrate=substrate, kpts=(6, 6) if QUICK else (20, 20),
    )  # fmt: skip
    return slab.calc.get_interactions(shells=1 if QUICK else 4, energies=ENERGIES)


def draw(ax, curves, ylabel, title):
    for (label, curve), line in zip(curves.items(), LINES):
        ax.plot(ENERGIES, 1e3 * curve, line, label=label)
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.axvline(0, color="0.6", linewidth=0.6, linestyle="--")
    ax.set(xlabel=r"$E - E_\mathrm{F}$ (eV)", ylabel=f"{ylabel} (meV)", title=title, xlim=ENERGIES[[0, -1]])
    ax.legend(frameon=False)


uniform = {"Pd50Rh50": interactions("Pd50Rh50", 3.85), "Ag50Pd50": interactions("Ag50Pd50", 4.0)}

# Figs. 2 and 3: the curves of Ag-Pd, whose d levels lie far apart, are the larger. But its Fermi level is above them.
for number, (alloy, model) in enumerate(uniform.items(), start=2):
    figure, ax = plt.subplots(figsize=(5, 3.8), layout="constrained")
    curves = {f"layers {p}–{q}": model.pair(p, q, resolved=True) for p, q in PAIRS}
    draw(ax, curves, "First-neighbour $V$", f"{alloy}(001)")
    figure.savefig(f"{NAME}_fig{number}.png", dpi=150)
    at_fermi_level = ", ".join(f"{1e3 * model.pair(p, q):.1f}" for p, q in PAIRS)
    largest = 1e3 * np.abs(list(curves.values())).max()
    print(f"{alloy}: V in layers 1-1, 1-2, 4-4 is {at_fermi_level} meV; the curves reach {largest:.0f} meV")

# Fig. 4: a concentration profile changes the terms near the surface, and leaves those of layer 4 alone.
profiles = {
    "uniform": uniform["Ag50Pd50"],
    "Pd on top": interactions("Ag50Pd50", 4.0, ["Ag10Pd90", "Ag75Pd25"]),
    "Ag on top": interactions("Ag50Pd50", 4.0, ["Ag90Pd10", "Ag25Pd75"]),
}
figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharey=True, layout="constrained")
for ax, (p, q) in zip(axes, PAIRS):
    curves = {name: model.pair(p, q, resolved=True) for name, model in profiles.items()}
    draw(ax, curves, "First-neighbour $V$", f"Ag50Pd50(001), layers {p}–{q}")
figure.savefig(f"{NAME}_fig4.png", dpi=150)

# Fig. 5: the on-site terms drive segregation. Where the difference is negative, the layer attracts Ag.
model = uniform["Ag50Pd50"]
onsite = {p: model.onsite(p, species=("Ag", "Pd"), resolved=True) for p in (1, 2, 3, 4)}
figure, ax = plt.subplots(figsize=(5, 3.8), layout="constrained")
draw(ax, {f"layer {p}": onsite[p] - onsite[4] for p in (1, 2, 3)}, "$D_p - D_4$", "Ag50Pd50(001)")
figure.savefig(f"{NAME}_fig5.png", dpi=150)
for p in (1, 2, 3):
    difference = model.onsite(p, species=("Ag", "Pd")) - model.onsite(4, species=("Ag", "Pd"))
    print(f"Ag50Pd50: D{p} - D4 = {1e3 * difference:.1f} meV")
