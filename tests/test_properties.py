"""Whatever the input, the outcome is a finite converged result, an InputError or an SCFError."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bcc100, bcc110, bulk, fcc100, fcc110, fcc111, hcp0001
from ase.calculators.calculator import SCFError
from ase.data import chemical_symbols
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ase_lmtocpa import LMTOCPA, InputError, set_occupancy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
seeded = settings(
    max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
symbols = st.sampled_from(chemical_symbols[:93])
compositions = st.dictionaries(symbols, st.integers(0, 9), min_size=1, max_size=4).map(
    lambda amounts: {symbol: amount / max(sum(amounts.values()), 1) for symbol, amount in amounts.items()}
)
formulas = st.lists(
    st.tuples(symbols | st.just("Qq"), st.sampled_from(["", "0", "2", "50", "0.5", "-1"])), min_size=1, max_size=3
).map(lambda parts: "".join(map("".join, parts)))


def check(atoms, occupy, **keywords):
    try:
        occupy()
        atoms.calc = LMTOCPA(kpts={"density": 1.2}, contour_points=6, maxiter=30, limits={"sites": 40}, **keywords)
        values = [atoms.get_potential_energy(), *atoms.get_magnetic_moments(), *atoms.get_charges()]
    except (InputError, SCFError) as error:
        assert len(str(error)) > 10
    else:
        assert np.isfinite(values).all() and len(values) == 1 + 2 * len(atoms)


@seeded
@given(
    st.sampled_from(["fcc", "bcc", "hcp"]), st.floats(2.2, 6), compositions | formulas, st.sampled_from(["LDA", "PBE"])
)
def test_crystals(lattice, a, composition, xc):
    atoms = bulk("Cu", lattice, a=a, covera=1.6)
    check(atoms, lambda: set_occupancy(atoms, composition), xc=xc)


@seeded
@given(
    st.sampled_from([fcc100, fcc110, fcc111, bcc100, bcc110, hcp0001]), st.floats(2.8, 4.5), st.integers(1, 4),
    compositions, compositions | formulas, st.sampled_from([None, "film", "interface"]), st.floats(-0.5, 1.5),
)  # fmt: skip
def test_slabs(builder, a, layers, substrate, top, geometry, lift):
    slab = builder("Cu", (1, 1, layers), a=a)
    slab.positions[-1, 2] += lift

    def occupy():
        set_occupancy(slab, substrate)
        set_occupancy(slab, top, layer=1)

    check(slab, occupy, geometry=geometry, buffer_layers=0)


@seeded
@given(st.integers(0, 2**32 - 1), st.integers(1, 3), st.lists(st.booleans(), min_size=3, max_size=3).filter(any))
def test_random_cells(seed, count, pbc):
    random = np.random.default_rng(seed)
    cell = np.cbrt(13 * count) * (np.eye(3) + random.choice([0.1, 0.4, 2]) * random.normal(size=(3, 3)))
    atoms = Atoms(f"Cu{count}", scaled_positions=random.random((count, 3)), cell=cell, pbc=pbc)
    check(atoms, lambda: None)
