"""How does alloying broaden a surface state? The Shockley state of Cu(111), and of Cu with some Ni."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from ase.build import fcc111
from scipy.signal import peak_widths

from ase_lmtocpa import LMTOCPA, set_occupancy

QUICK = "--quick" in sys.argv
NAME = Path(__file__).stem
MESH = (9, 9) if QUICK else (24, 24)
WIDTH = 0.02  # eV: this alone makes a sharp level 0.026 eV wide at half height
GAP = np.linspace(-0.8, 0.4, 61 if QUICK else 241)


def surface_of(composition):
    slab = fcc111("Cu", size=(1, 1, 4), a=3.61)
    set_occupancy(slab, composition)
    slab.calc = LMTOCPA(neighbor_shells=1, kpts=MESH, buffer_layers=0, spinpol=False)
    return slab


figure, ((bulk_ax, top_ax), (decay_ax, alloy_ax)) = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")

# The state lies in a gap of the bulk's bands, projected on the surface zone.
copper = surface_of("Cu")
path = copper.cell.bandpath("MGK", npoints=50 if QUICK else 300, pbc=copper.pbc)
bands = copper.calc.get_spectral_function(path, np.linspace(-2, 1.5, 36 if QUICK else 176), 0.1 if QUICK else 0.03)
bands.plot(bulk_ax, layer="bulk", vmax=3)
bands.plot(top_ax, layer=1, vmax=3)

# It decays exponentially. `layers` may reach below the slab, into the substrate.
zone_centre = copper.calc.get_spectral_function("G", GAP, WIDTH, layers=10)
weights = zone_centre.weights[0, :-1, 0]  # one spin, all but the bulk, one k point
at_peak = weights[:, weights[0].argmax()]
decay_ax.semilogy(np.arange(1, 11), at_peak, "o-")
decay_ax.set(xlabel="Layer", ylabel="$A$ at the peak (states/eV/atom)")
print(f"The weight falls by 1/e within {6 / np.log(at_peak[3] / at_peak[9]):.1f} layers")

# Scattering off the Ni atoms gives the state a finite lifetime.
for n, nickel in enumerate([0, 10] if QUICK else [0, 5, 10, 20]):
    slab = surface_of({"Cu": 1 - nickel / 100, "Ni": nickel / 100}) if nickel else copper
    spectrum = slab.calc.get_spectral_function("G", GAP, WIDTH, layers=1)
    spectrum.plot(alloy_ax, layer=1, color=f"C{n}", label=f"{nickel} % Ni")
    top = spectrum.weights[0, 0, 0]
    width = peak_widths(top, [top.argmax()])[0][0] * (GAP[1] - GAP[0])
    print(f"{nickel:3} % Ni: peak at {GAP[top.argmax()]:.2f} eV, {width:.3f} eV wide at half height")

alloy_ax.set_title("layer 1 at Γ", fontsize="medium")
figure.savefig(f"{NAME}.png", dpi=150)
