"""How do the interactions between atoms change near a surface? Pairs and triplets of Pd50Rh50(001).

Redraws Fig. 1, and recomputes Table I, of Drchal, Kudrnovský, Udvardi, Weinberger and Pasturel, Phys. Rev. B 45, 14328
(1992).
"""

import sys
from pathlib import Path

from ase.build import fcc100
from ase.units import Rydberg

from ase_lmtocpa import LMTOCPA, set_occupancy

QUICK = "--quick" in sys.argv
NAME = Path(__file__).stem
MILLIRYDBERG = 1e-3 * Rydberg
TABLE_I = {  # mRy, by the shells of the three sides and by the layers of the three sites
    (1, 1, 1): {
        (1, 1, 2): 0.409, (2, 2, 3): 0.127, (3, 3, 4): 0.081, (2, 2, 1): 0.155, (3, 3, 2): 0.108, (4, 4, 3): 0.087,
    },
    (1, 1, 2): {(1, 1, 1): 0.660, (2, 2, 2): 0.253, (3, 3, 3): 0.200, (4, 4, 4): 0.209},
    (1, 1, 4): {(1, 1, 1): 0.649, (2, 2, 2): 0.980, (3, 3, 3): 0.945, (4, 4, 4): 0.962},
}  # fmt: skip

# The paper's model: the bulk alloy's potentials in every layer, behind a hard wall.
slab = fcc100("Pd", size=(1, 1, 3), a=3.85)
set_occupancy(slab, "Pd50Rh50")
slab.calc = LMTOCPA(
    potentials="bulk", vacuum="hard-wall", xc="VWN", neighbor_shells=1, screening=0, buffer_layers=0,
    kpts=(10, 10) if QUICK else (20, 20),
)  # fmt: skip
model = slab.calc.get_interactions(shells=4, triplets=True)

# Fig. 1: negative terms favour like neighbours, so this alloy separates when it is cold.
ax = model.plot(layers=[1, 2, 3, 4])
ax.set_title("Pd$_{50}$Rh$_{50}$(001)")
ax.figure.savefig(f"{NAME}_fig1.png", dpi=150)
print("First neighbours (mRy): renormalised, unrenormalised")
for p, q in [(1, 1), (1, 2), (2, 2), (4, 4)]:
    pairs = [model.pair(p, q, renormalized=renormalized) for renormalized in (True, False)]
    print(f"  layers {p}-{q}", *(f"{pair / MILLIRYDBERG:8.3f}" for pair in pairs))

# Table I. A triplet changes sign when the two elements swap roles; A = Rh gives the table's sign in the deep layers.
# Only the linear triplets of layers 3 and 4 agree with the table; the others differ by up to 0.7 mRy.
print(f"\nTriplets (mRy)\n{'layers':11}{'shells':11}{'ours':>7}{'paper':>7}")
for shells, rows in TABLE_I.items():
    for layers, published in rows.items():
        ours = model.triplet(layers, shells, species=("Rh", "Pd")) / MILLIRYDBERG
        print(f"{layers!s:11}{shells!s:11}{ours:7.3f}{published:7.3f}")
