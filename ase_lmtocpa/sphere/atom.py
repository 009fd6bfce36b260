"""Single atoms with fixed occupations: free, or confined to a sphere as the first guess for a metal."""

from collections.abc import Callable

import numpy as np

from ase_lmtocpa.arrays import Array
from ase_lmtocpa.errors import ConvergenceError
from ase_lmtocpa.sphere import elements
from ase_lmtocpa.sphere.batch import Spheres, Theory
from ase_lmtocpa.sphere.mesh import RadialMesh

_METALLIC_PHASES = (0.6, 0.33, 0.2, 0.12)  # typical centres of occupied s, p, free-electron d, and f states
_MAX_STEPS = 300


def _relax(spheres: Spheres, solve: Callable[[Array], tuple[Array, float]], tolerance: float) -> tuple[Array, float]:
    """Iterate `solve`, from a potential to a density and an eigenvalue sum. Returns the potential and the energy."""
    mesh, z = spheres.mesh, spheres.number_q[0]
    screening = 1 / (1 + 0.6057 * z ** (1 / 3) * mesh.r_qr) ** 2  # Tietz's form of the Thomas-Fermi atom
    potential_sqr = (2 * (z - 1) * (1 - screening) / mesh.r_qr)[None]
    for _ in range(_MAX_STEPS):
        density_sqr, eigenvalues = solve(potential_sqr)
        interaction_q, output_sqr = spheres.interaction(density_sqr)
        if np.abs(mesh.integrate(density_sqr * np.abs(output_sqr - potential_sqr))).max() < tolerance * z:
            return potential_sqr, eigenvalues + (interaction_q - mesh.integrate(density_sqr * potential_sqr)).item()
        potential_sqr = potential_sqr + 0.4 * (output_sqr - potential_sqr)
    raise ConvergenceError(f"the atom with Z = {z} did not converge")


def free_atom_energy(theory: Theory, number: int, configuration: dict[elements.Shell, float]) -> float:
    """The total energy of the spherical, unpolarised free atom."""
    spheres = Spheres(theory, np.array([number]), RadialMesh(np.array([40.0]), step=0.008, points=2600))
    states_n = np.array([(0, n - l - 1, l) for n, l in configuration], dtype=np.int64)
    guess_sn = None

    def solve(potential_sqr: Array) -> tuple[Array, float]:
        nonlocal guess_sn
        states = spheres.bound_states(potential_sqr, states_n, np.array([*configuration.values()], float), guess_sn)
        guess_sn = states.energy_sn
        return states.density_sqr, states.eigenvalue_sum_q.item()

    return _relax(spheres, solve, 1e-7)[1]


def confined_atom(theory: Theory, number: int, radius: float) -> tuple[Array, Array]:
    """The potential `[r]` and phases `[l]` of a neutral sphere with a typical metal's occupations."""
    spheres = Spheres(theory, np.array([number]), RadialMesh(np.array([radius])))
    electrons_l = np.array(elements.metallic_occupations(number, theory.lmax))
    phase_l = np.array(_METALLIC_PHASES[: theory.lmax + 1])
    phase_l[0] += 0.1 * max(electrons_l[0] - 1, 0)
    phase_l[1] += 0.08 * max(electrons_l[1] - 1, 0)
    phase_l[2] += 0.21 * electrons_l[2] ** 0.5
    guess_sn = guess_sql = None

    def solve(potential_sqr: Array) -> tuple[Array, float]:
        nonlocal guess_sn, guess_sql
        cores, waves = (
            spheres.cores(potential_sqr, guess_sn),
            spheres.waves(potential_sqr, phase_l[None, None], guess_sql),
        )
        guess_sn, guess_sql = cores.energy_sn, waves.energy_sql
        return cores.density_sqr + electrons_l @ waves.density_sqlpr[:, :, :, 0], 0.0

    return _relax(spheres, solve, 0.01)[0][0, 0], phase_l
