"""Densities of states and spectral functions in the user's terms: by layer, in eV and Å."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase.cell import Cell
from ase.dft.kpoints import BandPath
from ase.spectrum.doscollection import GridDOSCollection
from ase.units import Bohr, Rydberg

from ase_lmtocpa import limits
from ase_lmtocpa.arrays import Array
from ase_lmtocpa.errors import InputError
from ase_lmtocpa.lattice import cells
from ase_lmtocpa.lattice.kpoints import Mesh
from ase_lmtocpa.observables import spectra
from ase_lmtocpa.parameters import Parameters, checked_kpts, is_number, mesh_of, whole_number
from ase_lmtocpa.scf.model import Model
from ase_lmtocpa.scf.state import State
from ase_lmtocpa.scf.variations import extended
from ase_lmtocpa.sphere.linearisation import band_bottom
from ase_lmtocpa.system import System

DOS_WIDTH, SPECTRAL_WIDTH = 0.15, 0.08  # eV
_PATH_POINTS, _MAP_POINTS = 150, 101
_ORBITALS = (
    *("s", "py", "pz", "px", "dxy", "dyz", "dz2", "dxz", "dx2-y2"),
    *("fy(3x2-y2)", "fxyz", "fyz2", "fz3", "fxz2", "fz(x2-y2)", "fx(x2-3y2)"),
)


@dataclass(frozen=True, eq=False)
class SpectralFunction:
    """The Bloch spectral function, averaged over the alloy's configurations.

    `weights[spin, layer, k, energy]` is in states/eV/atom; without spin polarisation its one spin holds both.
    `energies` are in eV from the Fermi level, `kpts` are Cartesian, in 1/Å, and `layers` names the layers.
    `path` is the ASE band path, if there is one; `zone` holds the outline of the Brillouin zone, for a map of it.
    """

    weights: Array
    energies: Array
    kpts: Array
    layers: list[str]
    path: BandPath | None = None
    zone: Array | None = None

    def plot(self, *arguments: Any, **options: Any) -> Any:
        """See `ase_lmtocpa.plot.spectral_function`."""
        from ase_lmtocpa import plot

        return plot.spectral_function(self, *arguments, **options)


@dataclass(frozen=True, eq=False)
class _Request:
    """The arguments that both kinds of spectrum share, checked. A group is the sites that make one entry."""

    state: State
    energy_E: Array
    width: float
    mesh: Mesh | None
    groups: list[list[tuple[dict[str, str], Array]]]  # for the state and each substrate

    @property
    def sites(self) -> list[Array]:
        return [np.unique(np.concatenate([site_n for _, site_n in groups])) for groups in self.groups]


def checked_energies(energies: Any, parameters: Parameters) -> Array:
    try:
        energy_E = np.atleast_1d(np.asarray(energies, dtype=float))
    except (TypeError, ValueError):
        energy_E = np.empty(0)
    if energy_E.ndim != 1 or not energy_E.size or not (np.abs(energy_E) < 100).all():
        raise InputError(
            "energies must be a list of finite numbers, in eV from the Fermi level and within 100 eV of it"
        )
    limits.check("energies", len(energy_E), parameters)
    return energy_E


def _layer_groups(system: System, state: State, layers: int | None) -> tuple[State, list[tuple[dict[str, str], Array]]]:
    stack = state.model.stack
    if stack is None:
        return state, [({"layer": "bulk"}, np.arange(len(state.model.sites)))]
    given = int(stack.layer_i[stack.given_i].max())
    count = given if layers is None else whole_number("layers", layers, 1, given if system.geometry == "film" else 999)
    state = extended(state, count - stack.layer_i.max())
    assert state.model.stack is not None
    stack = state.model.stack
    counted_i = stack.given_i | (stack.layer_i > given)
    return state, [({"layer": str(n)}, np.flatnonzero(counted_i & (stack.layer_i == n))) for n in range(1, count + 1)]


def _request(
    system: System, state: State, parameters: Parameters, energies: Any, width: Any, kpts: Any, layers: int | None
) -> _Request:
    if not is_number(width) or not 1e-4 <= width <= 10:
        raise InputError(f"width must lie between 0.0001 and 10 eV, not {width!r}")
    if energies is None:
        bottom = np.floor((band_bottom(state.model.spheres, state.waves) - state.fermi) * Rydberg - 1.5)
        energies = np.arange(bottom, 4.0001, 1 / np.ceil(2.9 / width)).round(9)
    energy_E, zone = checked_energies(energies, parameters), state.model.basis.zone
    mesh = mesh_of(parameters["kpts"] if kpts is None else checked_kpts(kpts), system.given.cell, system.axes)
    mesh = zone.spanning(mesh / zone.radius) if isinstance(mesh, float) else mesh
    limits.check("kpts", mesh.size(zone.cell) if mesh else 0, parameters)
    state, groups = _layer_groups(system, state, layers)
    bulks = [
        [({"layer": name}, np.arange(len(part.model.sites)))]
        for name, part in zip(("bulk", "upper bulk"), spectra.parts_of(state)[1:])
    ]
    return _Request(state, energy_E, width, mesh, [groups, *bulks])


def _atom_groups(system: System, request: _Request, indices: Sequence[int]) -> list[tuple[dict[str, str], Array]]:
    stack = request.state.model.stack
    site_of_atom = system.site_of_atom if stack is None else stack.site_of_atom
    chosen = [whole_number("each of indices", index, 0, len(site_of_atom) - 1) for index in np.atleast_1d(indices)]
    if not chosen:
        raise InputError("indices is empty")
    names = ["bulk" if stack is None else str(stack.layer_i[site_of_atom[index]]) for index in chosen]
    return [({"layer": name, "index": str(index)}, site_of_atom[[index]]) for name, index in zip(names, chosen)]


def _with_spins(value_s: Array, spins: int) -> Array:
    """A non-magnetic substrate under a magnetic surface gives each spin half."""
    return np.repeat(value_s, spins // len(value_s), axis=0) * len(value_s) / spins


def _group_dos(model: Model, group_n: Array, dos_by_site: dict[int, Array], weighted: bool) -> dict[str, Array]:
    """Each component's DOS `[s, a, E]`: its share of the group's, or else its mean over the sites that hold it."""
    found: dict[str, list[Array]] = {}
    for site in group_n.tolist():
        for q, dos_saE in zip(model.spheres_of(site), dos_by_site[site].swapaxes(0, 1)):
            component = model.component_q[q]
            found.setdefault(component.label, []).append(dos_saE * (component.fraction if weighted else 1.0))
    return {label: np.sum(each, axis=0) / len(group_n if weighted else each) for label, each in found.items()}


def _entries(info: dict[str, str], dos_saE: Array, by_m: bool) -> Iterator[tuple[dict[str, str], Array]]:
    for spin, dos_aE in zip(("up", "down") if len(dos_saE) == 2 else ("both",), dos_saE):
        for l, letter in enumerate("spdf"[: round(len(dos_aE) ** 0.5)]):
            names, orbitals = info | {"spin": spin, "l": letter}, slice(l * l, (l + 1) ** 2)
            if by_m:
                yield from ((names | {"m": m}, dos_E) for m, dos_E in zip(_ORBITALS[orbitals], dos_aE[orbitals]))
            else:
                yield names, dos_aE[orbitals].sum(axis=0)


def layer_dos(
    system: System, state: State, parameters: Parameters, energies: Any, width: float | None, kpts: Any,
    layers: int | None, indices: Sequence[int] | None, weighted: bool, by_m: bool,
) -> GridDOSCollection:  # fmt: skip
    request = _request(system, state, parameters, energies, DOS_WIDTH if width is None else width, kpts, layers)
    if indices is not None:
        request.groups[0] = _atom_groups(system, request, indices)
    sites, spins = request.sites, request.state.model.spins
    dos = spectra.component_dos(request.state, request.energy_E / Rydberg, request.width / Rydberg, request.mesh, sites)
    entries = [
        entry
        for part, groups, site_n, dos_n in zip(spectra.parts_of(request.state), request.groups, sites, dos)
        for info, group_n in groups
        for label, dos_saE in _group_dos(part.model, group_n, dict(zip(site_n.tolist(), dos_n)), weighted).items()
        for entry in _entries(info | {"symbol": label}, _with_spins(dos_saE, spins) / Rydberg, by_m)
    ]
    infos, curves = zip(*entries)
    return GridDOSCollection.from_data(request.energy_E, curves, infos)


def _zone_map(cell: Array) -> tuple[Array, Array]:
    """A square of k points around the zone's section at k_z = 0, and the outline of that section."""
    g_nv = cells.lattice_vectors(
        cells.reduced(2 * np.pi * cells.dual(cell).T), 8 * np.pi / np.linalg.norm(cell, axis=1).min()
    )
    angle = np.linspace(0, 2 * np.pi, 721)
    direction_nv = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    g_nv = g_nv[g_nv.any(axis=1)]
    outline_nv = direction_nv / (2 * direction_nv @ g_nv.T / (g_nv**2).sum(axis=1)).max(axis=1, keepdims=True)
    axis = np.linspace(-1, 1, _MAP_POINTS) * np.abs(outline_nv).max()
    return np.stack(np.meshgrid(axis, axis, [0.0]), axis=-1).reshape(-1, 3), outline_nv[:, :2]


def _named_path(cell: Array, name: str) -> BandPath:
    full = Cell(np.vstack([cell * Bohr, np.zeros((3 - len(cell), 3))]))
    pbc = [True, True, len(cell) == 3]
    try:
        path = full.bandpath(name, npoints=_PATH_POINTS, pbc=pbc, eps=2e-3)
        return path if len(set(name)) > 1 else full.bandpath(name[0], npoints=0, pbc=pbc, eps=2e-3)
    except (KeyError, ValueError, IndexError):
        known = ", ".join(full.bandpath(npoints=0, pbc=pbc, eps=2e-3).special_points)
        raise InputError(f"{name!r} is not a path in this Brillouin zone, whose special points are {known}") from None


def _wave_vectors(
    system: System, state: State, path: Any, given_cell: Array
) -> tuple[Array, BandPath | None, Array | None]:
    """Cartesian k in the engine's frame; and the band path or the zone's outline, for plots."""
    cell = state.model.sites.cell
    if isinstance(path, str) and path == "zone":
        k_kv, outline = _zone_map(cell)
        return k_kv, None, outline / Bohr
    if isinstance(path, str):
        named = _named_path(cell, path)
        return 2 * np.pi * named.kpts[:, : len(cell)] @ cells.dual(cell).T, named, None
    if isinstance(path, BandPath):
        scaled = path.cartesian_kpts() @ given_cell.T
    else:
        try:
            scaled = np.atleast_2d(np.asarray(path, dtype=float))
        except (TypeError, ValueError):
            scaled = np.empty((0, 0))
    if scaled.ndim != 2 or not len(scaled) or scaled.shape[1] not in (len(cell), 3) or not np.isfinite(scaled).all():
        raise InputError(
            "path must be a BandPath, its string such as 'GXMG', 'zone', or k points in scaled coordinates"
        )
    scaled = scaled[:, system.axes] if scaled.shape[1] == 3 else scaled
    return 2 * np.pi * scaled @ cells.dual(system.given.cell).T, path if isinstance(path, BandPath) else None, None


def spectral_function(
    system: System, state: State, parameters: Parameters, given_cell: Array, path: Any, energies: Any,
    width: float | None, kpts: Any, layers: int | None,
) -> SpectralFunction:  # fmt: skip
    k_kv, band_path, outline = _wave_vectors(system, state, path, given_cell)
    energies = [0.0] if energies is None and outline is not None else energies
    request = _request(system, state, parameters, energies, SPECTRAL_WIDTH if width is None else width, kpts, layers)
    sites, spins = request.sites, request.state.model.spins
    limits.check("memory", 100 * spins * sum(map(len, sites)) * len(k_kv) * len(request.energy_E) / 1e9, parameters)
    parts = spectra.spectral_function(
        request.state, k_kv, request.energy_E / Rydberg, request.width / Rydberg, request.mesh, sites
    )
    weights, names = [], []
    for groups, site_n, weight_snkE in zip(request.groups, sites, parts):
        for info, group_n in groups:
            weights.append(_with_spins(weight_snkE[:, np.searchsorted(site_n, group_n)].mean(axis=1), spins) / Rydberg)
            names.append(info["layer"])
    return SpectralFunction(np.stack(weights, axis=1), request.energy_E, k_kv / Bohr, names, band_path, outline)
