"""The effective Ising and Heisenberg models of an alloy, in eV."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from ase.units import kB

from ase_lmtocpa import storage
from ase_lmtocpa.arrays import Array
from ase_lmtocpa.cluster_model import ClusterLattice, Hamiltonian, Layer, Terms
from ase_lmtocpa.errors import InputError
from ase_lmtocpa.lattice.cells import Sites
from ase_lmtocpa.lattice.column import Column

FORMAT, VERSION = "ase_lmtocpa interactions", 1
Species = Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Cluster:
    """One of the symmetry-distinct clusters. `vectors` lead from its first site to the others, in Å.

    `count` is how many of them each cell holds. In a bulk crystal, `layers` is empty.
    """

    layers: tuple[int, ...]
    shells: tuple[int, ...]
    vectors: Array
    count: int
    value: float


def _distinct(lattice: ClusterLattice, point_nkx: Array, value_n: Array) -> list[Cluster]:
    """Clusters in the same layers and shells are still distinct if symmetry does not make their values equal."""
    groups: dict[tuple[Any, ...], list[list[int]]] = {}
    for n, (layer_k, shell_k) in enumerate(zip(lattice.column.layers(point_nkx[..., 0]), lattice.shells(point_nkx))):
        alike = groups.setdefault((*layer_k, *sorted(shell_k)), [])
        same = next((group for group in alike if abs(value_n[group[0]] - value_n[n]) < 1e-8), None)
        alike.append([n]) if same is None else same.append(n)
    result = []
    for group in (group for key in sorted(groups) for group in groups[key]):
        point_kx = point_nkx[group[0]]
        position_kv, shells = lattice.column.positions(point_kx), lattice.shells(point_kx[None])[0].tolist()
        layers = () if lattice.column.is_bulk else tuple(lattice.column.layers(point_kx[:, 0]).tolist())
        sides = tuple(shells if len(shells) == 3 else shells[:1])
        result.append(Cluster(layers, sides, position_kv[1:] - position_kv[0], len(group), float(value_n[group[0]])))
    return result


def _table(title: str, clusters: list[Cluster]) -> list[str]:
    lines = ["", title, f"{'layers':<9}{'shells':<8}{'count':>6}{'meV':>11}   vectors/Å"]
    for cluster in clusters:
        layers, shells = ("-".join(map(str, numbers)) for numbers in (cluster.layers, cluster.shells))
        vectors = "  ".join("({:.2f}, {:.2f}, {:.2f})".format(*vector) for vector in cluster.vectors.round(2) + 0.0)
        lines.append(f"{layers or 'bulk':<9}{shells:<8}{cluster.count:>6}{1e3 * cluster.value:>11.3f}   {vectors}")
    return lines if clusters else []


@dataclass(frozen=True, eq=False, repr=False)
class Interactions:
    """The lattice gas H = sum D eta + 1/2 sum V eta eta + 1/6 sum V eta eta eta (Drchal et al., PRB 45, 14328).

    eta is 1 on a site that holds A and 0 on one that holds B, so a positive pair term favours order. `species=(A, B)`
    picks the two elements; by default they are the first two of `.species`. Layers count from 1 at the surface, and
    may be as deep as you like; leave them out for the bulk. Where distinct clusters share their layers and shells,
    the methods return the mean, and `clusters` lists each. With `resolved=True` they return the term as a function of
    the band filling, at `.energies`.
    """

    _lattice: ClusterLattice
    _field_nxE: Array
    _pairs: Terms
    _unrenormalized_pairs: Terms
    _triplets: Terms
    energies: Array

    @property
    def species(self) -> tuple[str, ...]:
        return self._lattice.species

    def _two(self, species: Species) -> list[int]:
        names = self.species[:2] if species is None else species
        if isinstance(names, str) or len(names) != 2 or names[0] == names[1]:
            raise InputError(f"species must name two different elements of {self.species}, not {species!r}")
        return [self._lattice.index_of(name) for name in names]

    def _term(self, terms: Terms, point_nkx: Array, two: list[int], exchanged: int) -> Array:
        """The first `exchanged` sites change from B to A, while the others hold B if they can."""
        lattice, unit = self._lattice, np.eye(len(self.species))
        site_nk = lattice.stored(point_nkx)
        vector_nkx = lattice.held_nx[site_nk][..., two[1], None] * (unit[two[1]] - lattice.fraction_nx[site_nk])
        vector_nkx[:, :exchanged] = unit[two[0]] - unit[two[1]]
        return terms.contracted(lattice.column, point_nkx, vector_nkx)

    def _around(self, n: int, size: int) -> Array:
        return self._lattice.column.clusters_with(n, size, self._lattice.radius)

    def _mean(self, value_nE: Any, resolved: bool) -> Any:
        if resolved and not len(self.energies):
            raise InputError("resolved curves need get_interactions(energies=...)")
        mean_E = np.mean(value_nE, axis=0)
        return mean_E[1:] if resolved else float(mean_E[0])

    def onsite(
        self, p: Layer = None, *, species: Species = None, with_triplets: bool = False, resolved: bool = False
    ) -> Any:
        """D in layer p (Eq. 17). Only its differences between layers matter. `with_triplets` adds their correction."""
        two, values = self._two(species), []
        for point_kx in self._lattice.find((p,), (), [two]):
            value_E = np.subtract(*self._field_nxE[self._lattice.stored(point_kx[0]), two])
            for terms, size in [(self._pairs, 2), (self._triplets, 3)][: 1 + with_triplets]:
                value_E = value_E + self._term(terms, self._around(point_kx[0, 0], size), two, 1).sum(axis=0)
            values.append(value_E)
        return self._mean(values, resolved)

    def pair(
        self, p: Layer = None, q: Layer = None, shell: int = 1, *, species: Species = None, renormalized: bool = True,
        with_triplets: bool = False, resolved: bool = False,
    ) -> Any:  # fmt: skip
        """V between layers p and q, for neighbours in that shell (Eq. 18). `with_triplets` adds their correction."""
        two = self._two(species)
        point_nkx = self._lattice.find((p, p if q is None else q), (shell,), [two] * 2)
        value_nE = self._term(self._pairs if renormalized else self._unrenormalized_pairs, point_nkx, two, 2)
        for n, (first, second) in enumerate(point_nkx if with_triplets else []):
            around_nkx = self._around(first[0], 3)
            around_nkx = np.concatenate([around_nkx, around_nkx[:, [0, 2, 1]]])
            value_nE[n] += self._term(self._triplets, around_nkx[(around_nkx[:, 1] == second).all(axis=1)], two, 2).sum(
                axis=0
            )
        return self._mean(value_nE, resolved)

    def triplet(
        self,
        layers: Sequence[int] | None = None,
        shells: Sequence[int] = (1, 1, 1),
        *,
        species: Species = None,
        resolved: bool = False,
    ) -> Any:
        """V for sites in `layers` (p1, p2, p3) whose sides lie in `shells` (n12, n23, n31) (Eq. 20)."""
        if not len(self._triplets.point_nkx):
            raise InputError("there are no triplets: use get_interactions(triplets=True)")
        if len(shells) != 3 or (layers is not None and len(layers) != 3):
            raise InputError("a triplet takes three layers and three shells")
        two = self._two(species)
        point_nkx = self._lattice.find((None,) * 3 if layers is None else tuple(layers), tuple(shells), [two] * 3)
        return self._mean(self._term(self._triplets, point_nkx, two, 3), resolved)

    def clusters(self, size: int = 2, *, species: Species = None) -> list[Cluster]:
        """The symmetry-distinct pairs, or triplets for size 3, down to the layers that stand for the bulk."""
        if size not in (2, 3):
            raise InputError(f"size must be 2 or 3, not {size!r}")
        terms, two, lattice = self._pairs if size == 2 else self._triplets, self._two(species), self._lattice
        point_nkx = terms.point_nkx[lattice.held_nx[lattice.stored(terms.point_nkx)][..., two].all(axis=(1, 2))]
        point_nkx = point_nkx[lattice.column.is_bulk | (lattice.column.layers(point_nkx[:, 0, 0]) > 0)]
        return _distinct(lattice, point_nkx, self._term(terms, point_nkx, two, size)[:, 0])

    def _mixed_layers(self, species: Species) -> list[Layer]:
        """The stored layers that hold both species."""
        column, both_n = self._lattice.column, self._lattice.held_nx[:, self._two(species)].min(axis=1)
        layers = [] if column.is_bulk else np.unique(column.layer_n[both_n & (column.layer_n > 0)]).tolist()
        return layers + ["bulk"] * bool(column.period and both_n[-column.period :].any())

    def _hamiltonian(self, sites: Sites) -> Hamiltonian:
        """The model on periodic sites, in Å, whose kinds are their numbers in the column."""
        lattice = self._lattice
        stored_i = lattice.column.stored(sites.kind_i)[0]
        clusters = tuple(
            (*lattice.laid_on(sites, terms), terms.value_n[..., 0]) for terms in (self._pairs, self._triplets)
        )
        return Hamiltonian(
            lattice.held_nx[stored_i], lattice.fraction_nx[stored_i], self._field_nxE[stored_i, :, 0], clusters
        )

    def __repr__(self) -> str:
        lines = []
        for two in ((a, b) for x, a in enumerate(self.species) for b in self.species[x + 1 :]):
            if layers := self._mixed_layers(two):
                lines += [
                    "",
                    "Interactions of A = {} and B = {}".format(*two),
                    "",
                    "On-site terms",
                    f"{'layer':<9}{'meV':>11}",
                ]
                lines += [f"{layer!s:<9}{1e3 * self.onsite(layer, species=two):>11.3f}" for layer in layers]
                lines += _table("Pairs", self.clusters(2, species=two)) + _table(
                    "Triplets", self.clusters(3, species=two)
                )
        return "\n".join(lines[1:])

    def plot(self, *arguments: Any, **options: Any) -> Any:
        """See `ase_lmtocpa.plot.interactions`."""
        from ase_lmtocpa import plot

        return plot.interactions(self, *arguments, **options)

    def write(self, path: storage.PathLike) -> None:
        """Save as versioned JSON; docs/files.md describes it."""
        lattice, column = self._lattice, self._lattice.column
        content = {
            "format": FORMAT,
            "version": VERSION,
            "species": lattice.species,
            "sites": {key: getattr(column, field.name) for key, field in zip(_COLUMN_KEYS, fields(column))},
            "shell_limits": lattice.shell_limit_n,
            "holds": lattice.held_nx,
            "concentrations": lattice.fraction_nx,
            "energies": self.energies,
            "fields": self._field_nxE,
        }
        for key, terms in zip(_TERM_KEYS, (self._pairs, self._unrenormalized_pairs, self._triplets)):
            content[key] = {"points": terms.point_nkx, "values": terms.value_n}
        storage.replace_atomically(
            path, lambda file: file.write(json.dumps(content, default=lambda x: x.tolist()).encode())
        )

    @classmethod
    def read(cls, path: storage.PathLike) -> "Interactions":
        try:
            content = json.loads(Path(path).read_bytes())
            storage.check_version(content, path, FORMAT, VERSION)
            return _from_json(content)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{path} is truncated, damaged or not a file of interactions ({error})") from None


_COLUMN_KEYS = ("cell", "positions", "layers", "period", "step", "is_bulk")
_TERM_KEYS = ("pairs", "unrenormalized_pairs", "triplets")


def _from_json(content: dict[str, Any]) -> Interactions:
    values: list[Any] = [content["sites"][key] for key in _COLUMN_KEYS]
    column = Column(*(np.array(value) if isinstance(value, list) else value for value in values))  # type: ignore[arg-type]
    limit_n, held_nx, fraction_nx, field_nxE, energies = (
        np.array(content[key]) for key in ("shell_limits", "holds", "concentrations", "fields", "energies")
    )
    _, species, curves = field_nxE.shape
    pairs, bare_pairs, triplets = (
        Terms(
            np.array(content[key]["points"], int).reshape(-1, size, 3),
            np.reshape(content[key]["values"], (-1, *[species] * size, curves)),
        )
        for key, size in zip(_TERM_KEYS, (2, 2, 3))
    )
    lattice = ClusterLattice(column, limit_n, tuple(content["species"]), held_nx, fraction_nx)
    return Interactions(lattice, field_nxE, pairs, bare_pairs, triplets, energies)


@dataclass(frozen=True, eq=False, repr=False)
class Exchange:
    """The Heisenberg model H = -sum J e . e', in which each pair counts twice. A positive J favours parallel moments.

    Layers and shells are those of `Interactions`. `species=(A, B)` names the component on each site; by default J is
    averaged over the concentrations.
    """

    _lattice: ClusterLattice
    _pairs: Terms

    @property
    def species(self) -> tuple[str, ...]:
        return self._lattice.species

    def _selection(self, species: Species) -> tuple[list[list[int]], Callable[[Array], Array]]:
        """The species that each site must hold, and the values of pairs of such sites."""
        lattice = self._lattice
        if species is not None and (isinstance(species, str) or len(species) != 2):
            raise InputError(f"species must name two components of {self.species}, not {species!r}")
        chosen = [lattice.index_of(name) for name in species or ()]

        def values(point_nkx: Array) -> Array:
            vector_nkx = lattice.fraction_nx[lattice.stored(point_nkx)]
            vector_nkx = np.broadcast_to(np.eye(len(self.species))[chosen], vector_nkx.shape) if chosen else vector_nkx
            return self._pairs.contracted(lattice.column, point_nkx, vector_nkx)[:, 0]

        return [[x] for x in chosen], values

    def pair(self, p: Layer = None, q: Layer = None, shell: int = 1, *, species: Species = None) -> float:
        """J between layers p and q, for neighbours in that shell."""
        needed, values = self._selection(species)
        return float(values(self._lattice.find((p, p if q is None else q), (shell,), needed)).mean())

    def clusters(self, *, species: Species = None) -> list[Cluster]:
        """The symmetry-distinct pairs, down to the layers that stand for the bulk."""
        lattice, (needed, values), point_nkx = self._lattice, self._selection(species), self._pairs.point_nkx
        if needed:
            point_nkx = point_nkx if needed[0] == needed[1] else np.concatenate([point_nkx, point_nkx[:, ::-1]])
            point_nkx = point_nkx[lattice.held_nx[lattice.stored(point_nkx), np.ravel(needed)].all(axis=1)]
        return _distinct(lattice, point_nkx, values(point_nkx))

    @property
    def curie_temperature(self) -> float:
        """In K, in the mean field: 2/3 of the largest eigenvalue of c J summed over the shells that were computed.

        It is the ordering temperature of the best arrangement that repeats with the cell, ferromagnetic or not.
        """
        lattice, column = self._lattice, self._lattice.column
        sites = column.sites(np.arange(len(column) + (0 if column.is_bulk else 40 * column.period)))
        if column.is_bulk:
            sites = Sites(np.vstack([column.cell, column.step_v]), sites.position_iv, sites.kind_i)
        site_nk, term_n = lattice.laid_on(sites, self._pairs)
        matrix_iixx = np.zeros((len(sites), len(sites), len(self.species), len(self.species)))
        np.add.at(matrix_iixx, tuple(site_nk.T), self._pairs.value_n[term_n, ..., 0])
        root = np.sqrt(lattice.fraction_nx[column.stored(sites.kind_i)[0]]).ravel()
        matrix = matrix_iixx.swapaxes(1, 2).reshape(len(root), -1) * np.outer(root, root)
        return float(max(2 / 3 * np.linalg.eigvalsh(matrix + matrix.T)[-1] / kB, 0.0))

    def __repr__(self) -> str:
        lines = _table(f"Exchange, averaged over {', '.join(self.species)}", self.clusters())
        return "\n".join([*lines[1:], "", f"Mean-field Curie temperature: {self.curie_temperature:.0f} K"])

    def plot(self, *arguments: Any, **options: Any) -> Any:
        """See `ase_lmtocpa.plot.interactions`."""
        from ase_lmtocpa import plot

        return plot.interactions(self, *arguments, **options)
