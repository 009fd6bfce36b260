"""The CPA along a line of energies just above the real axis, a few energies at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ase_lmtocpa.arrays import Array
from ase_lmtocpa.green.cpa import Scattering
from ase_lmtocpa.green.sampling import Grid
from ase_lmtocpa.lattice.kpoints import KPoints, Mesh
from ase_lmtocpa.progress import progress_bar
from ase_lmtocpa.scf.model import Model
from ase_lmtocpa.scf.state import State
from ase_lmtocpa.scf.step import medium_at, scattering_at

CPA_TOLERANCE = 2e-6
_SMOOTH_SPAN = 8.0  # supercell width times broadening times radius^2: sampling ripples of about one per cent
_WIDEST_SPAN = {2: 600.0, 3: 170.0}  # sphere radii, by dimension
_CHUNK_BYTES = 1e8


def smooth_mesh(model: Model, width: float, share: float = 1.0) -> Mesh:
    """A k mesh that is fine enough for this broadening, or that `share` of its width."""
    zone = model.basis.zone
    return zone.spanning(max(share * min(_SMOOTH_SPAN / (width * zone.radius**2), _WIDEST_SPAN[len(zone.cell)]), 16.0))


@dataclass(frozen=True, eq=False)
class Slice:
    """The Green's functions of a state and of its substrates at some of the energies."""

    state: State
    offset_z: Array
    scattering: Scattering
    bulks: list[Scattering | None]

    def substrates(self) -> list["Slice"]:
        pairs = zip(self.state.model.ends, self.bulks)
        return [Slice(end.substrate, self.offset_z, bulk, []) for end, bulk in pairs if end.substrate and bulk]

    def on(self, points: KPoints) -> "Slice":
        """The same coherent potentials in a medium with other k points. The on-site functions are not summed anew."""
        medium = medium_at(self.state, self.offset_z, whole_grid(self.offset_z, points), self.bulks)
        return Slice(
            self.state, self.offset_z, self.scattering.in_medium(medium, self.scattering.onsite_szoab), self.bulks
        )

    def resummed(self, points: KPoints) -> "Slice":
        moved = self.on(points).scattering
        return Slice(
            self.state,
            self.offset_z,
            moved.in_medium(moved.medium, moved.medium.onsite(moved.coherent_szoab)),
            self.bulks,
        )


def whole_grid(offset_z: Array, points: KPoints) -> Grid:
    return [(np.arange(len(offset_z)), points)]


def slices(state: State, offset_z: Array, points: KPoints, most_points: int, description: str) -> Iterator[Slice]:
    """Converge the CPA on `points`. The slices are small enough to be evaluated on `most_points` too."""
    model = state.model
    embedded = sum(end.equations.program.output_blocks for end in model.ends)
    blocks = embedded * max(most_points, len(points)) + 25 * len(model.sites) + 10 * len(model.spheres)
    each = 16 * (model.settings.theory.lmax + 1) ** 4 * model.spins * blocks
    count = min(len(offset_z), max(int(np.ceil(len(offset_z) * each / _CHUNK_BYTES)), len(offset_z) // 40, 1))
    with progress_bar(description, len(offset_z), "energy") as bar:
        for chunk_z in np.array_split(offset_z, count):
            yield Slice(state, chunk_z, *scattering_at(state, chunk_z, whole_grid(chunk_z, points), CPA_TOLERANCE))
            bar.update(len(chunk_z))
