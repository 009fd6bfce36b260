"""A model of how the electrons screen a change of potential, which preconditions the self-consistency.

A shift u of a sphere's potential moves N(E_F) u electrons to the Fermi sea, and (chi - N(E_F)) times its difference
from the neighbours' shifts to those neighbours; chi is the sphere's exact local susceptibility. The moved charge acts
back through the Madelung matrix and the sphere's own Hartree and exchange-correlation potential.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ase_lmtocpa.arrays import Array
from ase_lmtocpa.lattice import cells
from ase_lmtocpa.scf.model import Model
from ase_lmtocpa.scf.moments import sum_over_m
from ase_lmtocpa.scf.state import State

_EXCHANGE_SOFTENING = 0.8  # what exchange and correlation leave of the on-site Hartree repulsion


def neighbour_weights(model: Model) -> Array:
    """How strongly each orbit's site is bound to the sites of every orbit."""
    symmetry, reach = model.symmetry, 2.7 * model.radius_i.max()
    weight_oo = np.zeros((len(symmetry.site_o),) * 2)
    for o, (j_n, vector_nv) in enumerate(
        cells.neighbours(model.sites, model.sites.position_iv[symmetry.site_o], reach)
    ):
        scaled = np.linalg.norm(vector_nv[1:], axis=1) / (model.radius_i[j_n[1:]] + model.radius_i[j_n[0]])
        np.add.at(weight_oo[o], symmetry.orbit_i[j_n[1:]], scaled**-6)
    return weight_oo + 1e-6 * np.eye(len(weight_oo))


@dataclass(frozen=True, eq=False)
class Screening:
    """The linear model of one step, factorised."""

    average_sqr: Array  # weights that average a potential over the responding electrons
    hartree_qr: Array  # the potential of one such electron
    susceptibility_qq: Array
    madelung_qq: Array
    barrier_nq: Array
    factors: tuple[Array, Array]

    def correct(self, potential_nsqr: Array, level_nn: Array) -> None:
        """Turn residuals into Newton steps, in place. The residual of the Fermi level is the lack of electrons."""
        shift_nq = np.einsum("nsqr,sqr->nq", potential_nsqr, self.average_sqr)
        solution = lu_solve(self.factors, np.column_stack([-shift_nq @ self.susceptibility_qq.T, level_nn[:, 0]]).T).T
        charge_nq, level_nn[:, 0] = solution[:, :-1], solution[:, -1]
        potential_nsqr += (charge_nq[..., None] * self.hartree_qr + (charge_nq @ self.madelung_qq.T)[..., None])[
            :, None
        ]
        level_nn[:, 1:] += charge_nq @ self.barrier_nq.T


def screening_of(state: State, neighbour_oo: Array, responding_q: Array) -> Screening:
    """`responding_q` is False for spheres whose potential is frozen."""
    model, green_szqab = state.model, state.scattering.physical_szqab
    mesh, alloy, degeneracy = model.spheres.mesh, model.alloy, 2 / model.spins / np.pi
    fermi_sql = -degeneracy * sum_over_m(np.einsum("sqaa->sqa", green_szqab[:, -1]).imag).clip(max=-1e-9)
    square_szqa = np.einsum("szqab,szqab->szqa", green_szqab, green_szqab)
    local_sql = degeneracy * sum_over_m(np.einsum("z,szqa->sqa", model.basis.contour.weight_z, square_szqa).imag)
    total_sql = np.maximum(local_sql, fermi_sql)
    states_q = fermi_sql.sum(axis=(0, 2))
    bound_q = (local_sql.sum(axis=(0, 2)) - states_q).clip(1e-6)

    shape_sqr = np.einsum(
        "sql,sqlr->sqr", total_sql / total_sql.sum(axis=(0, 2))[:, None], state.waves.density_sqlpr[..., 0, :]
    )
    hartree_qr = _EXCHANGE_SOFTENING * mesh.hartree(shape_sqr.sum(axis=0)) * responding_q[:, None]
    bond_qq = neighbour_oo[np.ix_(alloy.orbit_q, alloy.orbit_q)] * alloy.fraction_q
    share_q = np.sqrt(bound_q)
    for _ in range(8):  # symmetric conductances share_q share_q' whose sums are bound_q
        share_q = np.sqrt(share_q * bound_q / (bond_qq @ share_q))
    bond_qq *= np.outer(share_q, share_q)
    susceptibility_qq = np.diag(states_q + bond_qq.sum(axis=1)) - bond_qq

    statics, size = model.electrostatics, (model.settings.multipoles + 1) ** 2
    madelung_qq = statics.potential_oL[:, 0, :-1:size][alloy.orbit_q] @ alloy.fraction_oq
    impurity_q = 2 * model.settings.screening / model.radius_i[model.site_q]
    madelung_qq -= impurity_q[:, None] * (np.eye(len(impurity_q)) - alloy.fraction_oq[alloy.orbit_q])
    madelung_qq *= responding_q[:, None]
    vacuum_n = np.array([not end.substrate for end in model.ends] or [False] * 2) & (model.settings.vacuum == "spheres")
    barrier_nq = (vacuum_n[:, None] & responding_q.all()) * statics.level_n[:, :-1:size] @ alloy.fraction_oq

    kernel_qq = madelung_qq + np.diag(mesh.integrate(shape_sqr.sum(axis=0) * hartree_qr))
    system = np.eye(len(states_q) + 1)
    system[:-1, :-1] += susceptibility_qq @ kernel_qq
    if model.has_own_fermi_level:
        system[:-1, -1], system[-1] = -states_q, np.append(model.weight_q, 0.0)
    return Screening(shape_sqr * mesh.dr_qr, hartree_qr, susceptibility_qq, madelung_qq, barrier_nq, lu_factor(system))
