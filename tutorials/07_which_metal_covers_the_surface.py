"""Which metal covers the surface? Surface energies, work functions and segregation on Cu-Ni, Ag-Pd and Au-Pt(001).

Redraws the calculated curves of Figs. 3 to 7 of Abrikosov and Skriver, Phys. Rev. B 47, 16532 (1993). As in the paper,
Ni is not magnetic.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from ase.build import fcc100

from ase_lmtocpa import LMTOCPA, set_occupancy
from ase_lmtocpa.thermodynamics import one_layer_model

QUICK = "--quick" in sys.argv
NAME = Path(__file__).stem
SETTINGS = dict(
    xc="PZ", spinpol=False, screening=0, multipoles=1, neighbor_shells=1, buffer_layers=0, vacuum_layers=2,
    kpts=(6, 6) if QUICK else (16, 16), contour_points=8 if QUICK else 20,
)  # fmt: skip
ALLOYS = {("Cu", "Ni"): 3.5, ("Ag", "Pd"): 3.95, ("Au", "Pt"): 4.0}  # with a guess of the lattice constant
TEMPERATURES = [500, 700, 900]

# The model computes unsegregated surfaces across the whole range, each at its own equilibrium lattice constant.
models = {}
for (noble, other), guess in list(ALLOYS.items())[: 1 if QUICK else 3]:
    slab = fcc100(noble, size=(1, 1, 4), a=guess)
    set_occupancy(slab, {noble: 0.5, other: 0.5})
    slab.calc = LMTOCPA(**SETTINGS)
    models[f"{noble}-{other}"] = one_layer_model(slab, points=3 if QUICK else 5)


def save(number, ylabel, curves):
    figure, ax = plt.subplots(figsize=(5, 3.8), layout="constrained")
    for label, (values, style) in curves.items():
        ax.plot(np.linspace(0, 100, len(values)), values, style, label=label)
    ax.set(xlabel="Noble metal (at. %)", ylabel=ylabel)
    ax.legend(frameon=False)
    figure.savefig(f"{NAME}_fig{number}.png", dpi=150)


# Figs. 3 and 5: both quantities are nearly linear in the concentration.
save(3, "Surface energy (eV/atom)", {name: (model.surface_energies, "o-") for name, model in models.items()})
save(5, "Work function (eV)", {name: (model.work_functions, "o-") for name, model in models.items()})

# Figs. 4 and 6: what is left of Cu-Ni's beside the straight line.
energies, work_functions = models["Cu-Ni"].surface_energies, models["Cu-Ni"].work_functions
excess = energies - np.linspace(energies[0], energies[-1], len(energies))
save(4, "Surface energy above the line (meV/atom)", {"Cu-Ni": (1e3 * excess, "o-")})
shift = work_functions - work_functions[-1]
save(6, "Work function above that of Cu (eV)", {"Cu-Ni": (shift, "o-"), "linear": (shift[[0, -1]], "k-.")})
print(f"Work function of Cu(001): {work_functions[-1]:.2f} eV (paper: 5.3 eV)")
print(f"Cu50Ni50: the surface energy lies {1e3 * excess[len(excess) // 2]:+.0f} meV/atom from the straight line")

# Fig. 7: the metal with the lower surface energy covers the surface, and less so when it is hot.
figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
in_bulk = np.linspace(0, 1, 101) ** 3  # dense where the curves rise
print("Noble metal in the top layer over a bulk with 10 %, at", ", ".join(f"{t} K" for t in TEMPERATURES))
for ax, (name, model) in zip(axes, models.items()):
    for temperature in TEMPERATURES:
        on_top = [100 * model.surface_concentration(c, temperature) for c in in_bulk]
        ax.plot(100 * in_bulk, on_top, label=f"{temperature} K")
    ax.plot([0, 100], [0, 100], "k", linewidth=0.8, label="no segregation")
    ax.set(xlabel=f"{model.species[0]} in the bulk (at. %)", ylabel=f"{model.species[0]} in layer 1 (at. %)")
    ax.legend(frameon=False, title=name)
    print(f"  {name}", *(f"{model.surface_concentration(0.1, temperature):7.1%}" for temperature in TEMPERATURES))
figure.savefig(f"{NAME}_fig7.png", dpi=150)
