"""Each element's own bulk potential, roughly converged: the start of every calculation."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ase_lmtocpa.arrays import Array
from ase_lmtocpa.lattice.cells import Sites
from ase_lmtocpa.scf.driver import iterate
from ase_lmtocpa.scf.model import crystal_model
from ase_lmtocpa.scf.problem import VACUUM, Component, Residuals, Settings
from ase_lmtocpa.scf.state import Inputs, State
from ase_lmtocpa.sphere import elements
from ase_lmtocpa.sphere.atom import confined_atom
from ase_lmtocpa.sphere.batch import Spheres, Theory
from ase_lmtocpa.sphere.mesh import RadialMesh
from ase_lmtocpa.sphere.waves import PartialWaves

_CELLS = {"fcc": 1 - np.eye(3), "bcc": 1 - 2 * np.eye(3)}


def cubic_crystal(lattice: str, radius: float) -> Sites:
    cell = _CELLS[lattice]
    return Sites(cell * radius * np.cbrt(4 * np.pi / 3 / abs(np.linalg.det(cell))), np.zeros((1, 3)), np.ones(1, int))


def band_bottom(spheres: Spheres, waves: PartialWaves) -> float:
    """The lowest energy that the atoms' s and d bands reach; a p band lies above its s band."""
    has_band_ql = np.array([elements.metallic_occupations(z, spheres.theory.lmax) for z in spheres.number_q]) > 0.1
    has_band_ql[:, 1] = False
    return float(waves.band_bottoms()[:, has_band_ql].min(initial=np.inf))


@dataclass(frozen=True, eq=False)
class ElementalStart:
    """`spin_shape_r` is the density of one electron near the Fermi level; `room` is the most moment that fits."""

    spheres: Spheres
    potential_r: Array
    phase_l: Array
    fermi: float
    band_depth: float
    density_r: Array
    spin_shape_r: Array
    room: float

    def polarised(self, moment: float) -> Array:
        """The potential of both spins, split by the exchange with that moment."""
        magnetisation_r = np.clip(
            np.clip(moment, -self.room, self.room) * self.spin_shape_r, -self.density_r, self.density_r
        )
        split_sqr = np.array([self.density_r + magnetisation_r, self.density_r - magnetisation_r])[:, None] / 2
        potential_sr = self.spheres.interaction(split_sqr)[1][:, 0]
        return self.potential_r + potential_sr - potential_sr.mean(axis=0)


def _first_inputs(theory: Theory, number: int, radius: float) -> tuple[Inputs, float]:
    """The confined atom, with the Fermi level of a rectangular d band or of free electrons; and a safe depth."""
    potential_r, phase_l = confined_atom(theory, number, radius)
    spheres = Spheres(theory, np.array([number]), RadialMesh(np.array([radius])))
    waves = spheres.waves(potential_r[None, None], phase_l[None, None])
    s, p, d = elements.metallic_occupations(number, 2)
    if 1 < d < 9:
        fermi = waves.parameters.centre_sql[0, 0, 2] + 22 * waves.parameters.width_sql[0, 0, 2] * (d / 10 - 0.55)
    else:
        fermi = waves.band_bottoms()[0, 0, 0] + (9 * np.pi / 4 * (s + p)) ** (2 / 3) / radius**2
    depth = 1.15 * (fermi - band_bottom(spheres, waves)) + 2 / radius**2
    return Inputs(potential_r[None, None], phase_l[None, None], np.array([fermi, 0.0, 0.0])), depth


@lru_cache(maxsize=256)
def elemental_start(theory: Theory, number: int, radius: float) -> ElementalStart:
    """The non-magnetic fcc metal in spheres of that radius, on a coarse mesh."""
    settings = Settings(theory, 11 * radius, 8, 1, 0, 0.0, Residuals(4e-3, np.inf, np.inf), 25)
    inputs, depth = _first_inputs(theory, number, radius)
    model = crystal_model(cubic_crystal("fcc", radius), (VACUUM, (Component("", number, 1.0),)), settings, depth)
    state: State = min(iterate(model, inputs), key=lambda step: step.residuals.potential).state
    electrons_l = state.moments.electrons_sql[0, 0]
    l = 2 if 0.7 < electrons_l[2] < 9.8 else int(electrons_l[:2].argmax())
    return ElementalStart(
        model.spheres, state.inputs.potential_sqr[0, 0], state.inputs.phase_sql[0, 0], state.fermi,
        state.fermi - band_bottom(model.spheres, state.waves), state.density_sqr[0, 0],
        state.waves.density_sqlpr[0, 0, l, 0], min(electrons_l[l], 4 * l + 2.3 - electrons_l[l]),
    )  # fmt: skip


def start_for(theory: Theory, number: int, radius: float) -> ElementalStart:
    """The start for a sphere, shared with those of nearly the same radius."""
    return elemental_start(theory, int(number), round(float(radius) / 0.02) * 0.02)
