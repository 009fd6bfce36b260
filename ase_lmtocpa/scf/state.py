"""The inputs of one self-consistency step, and everything that follows from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ase_lmtocpa.arrays import Array
from ase_lmtocpa.green.cpa import Scattering
from ase_lmtocpa.scf.electrostatics import BulkField, Field
from ase_lmtocpa.scf.model import Model
from ase_lmtocpa.scf.moments import Moments, energy_moments
from ase_lmtocpa.sphere.batch import Cores
from ase_lmtocpa.sphere.waves import PartialWaves, PotentialParameters


@dataclass(frozen=True, eq=False)
class Inputs:
    """The unknowns of the fixed point. `level_n` is the Fermi level, then the vacuum's below and above."""

    potential_sqr: Array
    phase_sql: Array
    level_n: Array
    interactor_sznab: Array | None = None


def scaled_parameters(model: Model, waves: PartialWaves) -> PotentialParameters:
    """The potential parameters on the model's lattice.

    An elemental potential belongs to a sphere of its own radius s. Keeping the lattice's distances, whose radius is w,
    scales Delta and gamma by (s/w)^(2l+1); relaxing the distances to the atoms' sizes leaves them as they are
    (Kudrnovský and Drchal, PRB 41, 7515).
    """
    parameters = waves.parameters
    if not model.settings.elements or model.settings.relaxed_sizes:
        return parameters
    ratio_q = model.spheres.mesh.radius_q / model.radius_i[model.site_q]
    scale_ql = ratio_q[:, None] ** (2 * np.arange(model.settings.theory.lmax + 1) + 1)
    return replace(
        parameters, width_sql=parameters.width_sql * scale_ql, distortion_sql=parameters.distortion_sql * scale_ql
    )


@dataclass(frozen=True, eq=False)
class State:
    """One step's waves and Green's functions. Densities, fields and energies are derived on demand."""

    model: Model
    inputs: Inputs
    cores: Cores
    waves: PartialWaves
    scattering: Scattering
    embedded_at_n: Array  # the vacuum levels, from the Fermi level, that the medium's embeddings were made for

    @property
    def fermi(self) -> float:
        return float(self.inputs.level_n[0])

    @cached_property
    def moments(self) -> Moments:
        return energy_moments(
            self.model.basis.contour, self.scattering.physical_szqab, self.fermi - self.waves.energy_sql
        )

    @cached_property
    def electrons_sq(self) -> Array:
        """Valence electrons."""
        return self.moments.electrons_sql.sum(axis=-1)

    @cached_property
    def excess_q(self) -> Array:
        return self.electrons_sq.sum(axis=0) - self.model.spheres.valence_q

    @property
    def moment_q(self) -> Array:
        return self.electrons_sq[0] - self.electrons_sq[-1]

    @cached_property
    def density_sqr(self) -> Array:
        return self.cores.density_sqr + self.moments.density(self.waves)

    @cached_property
    def multipole_oL(self) -> Array:
        model = self.model
        highest = model.settings.multipoles
        multipole_qL = (
            self.moments.multipoles(self.waves, model.spheres.mesh, highest)
            if highest
            else np.empty((len(model.spheres), 1))
        )
        multipole_qL[:, 0] = self.excess_q
        return model.alloy.fraction_oq @ multipole_qL

    @cached_property
    def field(self) -> Field:
        return self.model.electrostatics(self.multipole_oL)

    @cached_property
    def _interaction(self) -> tuple[Array, Array]:
        return self.model.spheres.interaction(self.density_sqr)

    @cached_property
    def _screening_q(self) -> tuple[Array, Array]:
        """The screened impurity model's energy -alpha dq^2/w and potential -2 alpha dq/w."""
        model = self.model
        deviation_q = self.excess_q - self.multipole_oL[model.alloy.orbit_q, 0]
        potential_q = -2 * model.settings.screening * deviation_q / model.radius_i[model.site_q]
        return potential_q * deviation_q / 2, potential_q

    @cached_property
    def output_potential_sqr(self) -> Array:
        shift_q = self.field.potential_oL[self.model.alloy.orbit_q, 0] + self._screening_q[1]
        return self._interaction[1] + shift_q[:, None]

    @cached_property
    def band_energy_q(self) -> Array:
        """The sum of the valence eigenvalues, measured from the Fermi level."""
        return np.einsum("sqaa->q", self.moments.matrix_psqab[1])

    @cached_property
    def energy_o(self) -> Array:
        """The energy of each site, less E_F/2 per excess electron, which makes it independent of the potential's zero.

        With frozen potentials it is the band energy.
        """
        model, mesh = self.model, self.model.spheres.mesh
        if model.settings.frozen:
            return model.alloy.fraction_oq @ self.band_energy_q
        eigenvalues_q = self.cores.eigenvalue_sum_q + self.band_energy_q + self.fermi * self.electrons_sq.sum(axis=0)
        counted_q = mesh.integrate(self.density_sqr * self.inputs.potential_sqr).sum(axis=0)
        sphere_q = eigenvalues_q - counted_q + self._interaction[0] + self._screening_q[0]
        madelung_o = (self.multipole_oL * self.field.potential_oL).sum(axis=1) / 2
        radius_o = model.radius_i[model.symmetry.site_o]
        uniform_o = model.alloy.fraction_oq @ self.density_sqr[..., -1].sum(axis=0) * radius_o / 3
        muffin_tin_o = model.muffin_tin_o * uniform_o**2 / radius_o
        imbalance = model.weight_q @ self.excess_q / len(model.sites) if model.has_own_fermi_level else 0.0
        return (
            model.alloy.fraction_oq @ sphere_q
            + madelung_o
            + muffin_tin_o
            - self.fermi * (self.multipole_oL[:, 0] + imbalance) / 2
        )

    @cached_property
    def energy_i(self) -> Array:
        """The energy of each site; for a layer added from a substrate, its excess over the bulk's."""
        energy_i, model = self.energy_o[self.model.symmetry.orbit_i], self.model
        if model.stack is not None:
            for end, side_i in zip(model.ends, (model.stack.layer_i > 0, model.stack.layer_i <= 0)):
                if end.substrate is not None:
                    added_i = side_i & (model.stack.buffer_i >= 0)
                    energy_i[added_i] -= end.substrate.energy_i[model.stack.buffer_i[added_i]]
        return energy_i

    @property
    def energy(self) -> float:
        """The energy of the cell; for a stack, that of its given atoms, at the substrate's Fermi level."""
        if self.model.settings.frozen:
            return float(self.energy_i.sum())
        return float(self.energy_i.sum() + self.field.boundary_energy + self.fermi * self.field.sheet_n.sum() / 2)

    def bulk_field(self, shift: float) -> BulkField:
        symmetry = self.model.symmetry
        rotation_iLL = symmetry.site_rotations(self.model.settings.multipoles)
        multipole_iL, potential_iL = (
            np.einsum("iab,ib->ia", rotation_iLL, values[symmetry.orbit_i])
            for values in (self.multipole_oL, self.field.potential_oL)
        )
        multipole_iL[:, 0] -= multipole_iL[
            :, 0
        ].mean()  # what is left of the cell's charge would add up over the layers
        potential_iL[:, 0] += shift
        return BulkField(multipole_iL, potential_iL)
