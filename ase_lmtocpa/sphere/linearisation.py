"""Where the waves are linearised: at the centre of each band's occupied part, but never so low as to give a ghost.

A wave linearised far below its band turns into the core shell beneath it, and the Hamiltonian gains a false copy of
that shell, a ghost band. The cure is an upper limit on the logarithmic derivative D.
"""

import numpy as np

from ase_lmtocpa.arrays import Array
from ase_lmtocpa.sphere.batch import Spheres
from ase_lmtocpa.sphere.waves import PartialWaves

GHOST_GUARDS = (1.0, 0.0, -0.5, -1.0)  # the limit on D - l above a core shell: at first, and while a ghost persists
_HIGHEST_PHASE = 0.95


def bounded_phases(spheres: Spheres, phase_sql: Array) -> Array:
    l = np.arange(phase_sql.shape[-1])
    lowest_ql = 0.5 - np.arctan(l + np.where((spheres.nodes_ql > 0) & (l > 0), spheres.theory.ghost_guard, 3.0)) / np.pi
    return phase_sql.clip(lowest_ql, _HIGHEST_PHASE)


def centred_phases(spheres: Spheres, waves: PartialWaves, moment_sqlp: Array) -> Array:
    """The phases at the centres of gravity, from the moments about the waves' energies."""
    centre_sql = moment_sqlp[..., 1] / np.maximum(moment_sqlp[..., 0], 1e-7)
    return bounded_phases(spheres, waves.phase_at(centre_sql.clip(-0.5, 0.5)))


def band_bottom(spheres: Spheres, waves: PartialWaves) -> float:
    """The lowest energy that the atoms' s and d bands reach; a p band lies above its s band."""
    return float(waves.band_bottoms()[:, spheres.has_band_ql].min(initial=np.inf))


def has_ghost(spheres: Spheres, waves: PartialWaves, moment_sqlp: Array) -> bool:
    """Whether the electrons of some l, above a core shell, lie on average below the bottom of every true band."""
    electrons_sql, first_sql = moment_sqlp[..., 0], moment_sqlp[..., 1]
    below_sql = first_sql + (waves.energy_sql - band_bottom(spheres, waves)) * electrons_sql < -0.01
    return bool((below_sql & (spheres.nodes_ql > 0) & ~spheres.has_band_ql).any())
