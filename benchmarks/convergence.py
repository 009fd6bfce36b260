"""How far results move when each automatic value is tightened, and when all are."""

from ase.build import bcc110, fcc100, fcc111, hcp0001

from ase_lmtocpa import LMTOCPA, set_occupancy

TIGHTER = {"kpts": (84, 84), "contour_points": 28, "neighbor_shells": 4, "buffer_layers": 9, "vacuum_layers": 4}


def results(slab, keywords):
    slab.calc = LMTOCPA(**keywords)
    return slab.calc.get_work_function(), slab.get_magnetic_moments()[-1], slab.calc.get_surface_energy()


def main():
    slabs = {"Cu(111)": fcc111("Cu", (1, 1, 3)), "Fe(110)": bcc110("Fe", (1, 1, 3))}
    slabs |= {"Ag50Pd50(001)": fcc100("Ag", (1, 1, 3), a=4.0), "Co(0001)": hcp0001("Co", (1, 1, 4))}
    set_occupancy(slabs["Ag50Pd50(001)"], "Ag50Pd50")
    defaults = [results(slab, {}) for slab in slabs.values()]
    print(f"| change | {' | '.join(slabs)} |\n|{'---|' * 5}")
    changes = {f"`{name}={value}`": {name: value} for name, value in TIGHTER.items()} | {"all five": TIGHTER}
    for name, keywords in (
        changes | {"looser: `neighbor_shells=1`": {"neighbor_shells": 1}, "looser: `multipoles=1`": {"multipoles": 1}}
    ).items():
        pairs = [(results(slab, keywords), default) for slab, default in zip(slabs.values(), defaults)]
        cells = [
            f"{new[0] - old[0]:z.3f}, {new[1] - old[1]:z.3f}, {100 * (new[2] / old[2] - 1):z.1f}" for new, old in pairs
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
