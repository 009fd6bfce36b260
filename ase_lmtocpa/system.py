"""From Atoms and keywords to the engine's problem. Every refusal of an input happens here, before any heavy work."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.data import atomic_numbers, chemical_symbols, covalent_radii, reference_states
from ase.units import Bohr

from ase_lmtocpa import limits
from ase_lmtocpa.arrays import Array
from ase_lmtocpa.errors import InputError
from ase_lmtocpa.geometry import read_geometry
from ase_lmtocpa.lattice import cells, radii
from ase_lmtocpa.lattice.cells import Sites
from ase_lmtocpa.lattice.stack import Stack, build_stack
from ase_lmtocpa.magnetism import are_opposed, compositions_of, layer_starts
from ase_lmtocpa.occupancy import get_occupancy
from ase_lmtocpa.parameters import Parameters, mesh_of, settings_of
from ase_lmtocpa.scf.problem import VACUUM, Composition, Element, Problem
from ase_lmtocpa.sphere.elements import check_supported

_DOUBTFUL_OVERLAP, _REFUSED_OVERLAP = 0.20, 0.38
_LARGEST_SPHERE = 1.9  # covalent radii; the metals' own lie between 1.0 and 1.4


@dataclass(frozen=True, eq=False)
class System:
    """The problem, and how the user's atoms map onto it. `given` holds them in the engine's frame."""

    problem: Problem
    geometry: str
    given: Sites
    axes: Array
    occupancies: list[dict[str, float]]
    site_of_atom: Array

    @property
    def copies(self) -> float:
        """How many of the engine's cells the user's cell holds."""
        geometry = self.problem.geometry
        return round(self.given.measure / (geometry.sites if isinstance(geometry, Stack) else geometry).measure)


def _geometry_name(asked: str | None, given: Sites, parameters: Parameters) -> str:
    found = "bulk" if len(given.cell) == 3 else "surface"
    if asked not in (None, found) and "bulk" in (asked, found):
        kind = "periodic, with no vacuum gap" if found == "bulk" else "a slab"
        raise InputError(f"geometry={asked!r} does not fit the Atoms, which are {kind}")
    name = asked or found
    if parameters["substrate"] is not None and name in ("bulk", "film"):
        raise InputError(f"substrate= is for surfaces and interfaces, but the geometry is {name!r}")
    if name == "film" and (parameters["potentials"] == "bulk" or parameters["cpa"] == "homogeneous"):
        raise InputError("a film has no bulk to take potentials from: use potentials='elemental' with cpa='layers'")
    return name


def _check_openness(sites: Sites, radius_i: Array, compositions: tuple[Composition, ...]) -> None:
    overlap = radii.largest_overlap(sites, radius_i)
    message = (
        f"the structure is open: its atomic spheres overlap by {overlap:.0%} of the bond length, against 11 to 14 % in "
        "fcc and bcc. Fill the voids with empty spheres, as in atoms.append(ase.Atom('X', position))"
    )
    if overlap > _REFUSED_OVERLAP:
        raise InputError(message)
    if overlap > _DOUBTFUL_OVERLAP:
        warnings.warn(message, stacklevel=2)
    for kind, radius in zip(sites.kind_i, radius_i * Bohr):
        largest = max(covalent_radii[c.number] for c in compositions[kind])
        if any(c.number for c in compositions[kind]) and radius > _LARGEST_SPHERE * max(largest, 1.1):
            raise InputError(
                f"the atoms are too far apart for a metal: a sphere of {compositions[kind][0].label} would have a "
                f"radius of {radius:.2f} Å. Isolated atoms and molecules cannot be treated"
            )


def _element(number: int) -> Element:
    """The element's measured volume, on the nearer of fcc and bcc."""
    try:
        crystal = bulk(chemical_symbols[number])
    except (ValueError, RuntimeError):
        raise InputError(
            f"potentials='elemental' needs a simple crystal of {chemical_symbols[number]}, and ASE knows none"
        ) from None
    lattice = "bcc" if (reference_states[number] or {}).get("symmetry") == "bcc" else "fcc"
    return Element(number, lattice, float(np.cbrt(3 * crystal.get_volume() / (4 * np.pi * len(crystal))) / Bohr))


def _check_magnetic_order(stack: Stack, compositions: tuple[Composition, ...]) -> None:
    lowest = stack.sites.select(stack.given_i & (stack.layer_i == stack.layer_i[stack.given_i].max()))
    crystal = replace(stack.below.crystal, cell=cells.reduced(stack.below.crystal.cell))
    below_n = crystal.kind_i[cells.nearest(crystal, lowest.position_iv)[0]]
    if any(are_opposed(compositions[own], compositions[other]) for own, other in zip(lowest.kind_i, below_n)):
        warnings.warn(
            "the slab's lowest layer starts with moments against the substrate's order, which buries a domain wall: "
            "give the slab initial moments that continue the substrate's",
            stacklevel=2,
        )


def describe(atoms: Atoms, parameters: Parameters) -> System:
    limits.check("sites", len(atoms) / 50, parameters)  # the smallest cell counts, but is not sought in a huge one
    given, axes = read_geometry(atoms, layered=parameters["geometry"] == "interface")
    name = _geometry_name(parameters["geometry"], given, parameters)
    structures = [(a, get_occupancy(a)) for a in (atoms, parameters["substrate"]) if a is not None]
    symbols = sorted({symbol for _, occupancies in structures for occupancy in occupancies for symbol in occupancy})
    for symbol in symbols:
        check_supported(atomic_numbers[symbol], symbol)
    if all(occupancy.get("X") == 1 for occupancy in structures[0][1]):
        raise InputError("every site is vacant")

    per_atom = compositions_of(structures, parameters)
    if name != "bulk":
        lowest_i = np.flatnonzero(given.z_i < given.z_i.min() + 1.0)
        per_atom = layer_starts(per_atom[: len(atoms)], lowest_i, per_atom[len(atoms) :])
    kinds = {composition: kind for kind, composition in enumerate([VACUUM, *sorted(set(per_atom) - {VACUUM})])}
    compositions, kind_i = tuple(kinds), np.array([kinds[composition] for composition in per_atom])
    limits.check("components", max(map(len, compositions)), parameters)
    given = replace(given, kind_i=kind_i[: len(atoms)])
    if name != "bulk":
        given = given.moved(np.array([0.0, 0.0, -given.z_i.max()]))

    geometry: Sites | Stack
    if name == "bulk":
        geometry, site_of_atom = cells.folded(given, cells.primitive_cell(given))
        limits.check("sites", len(geometry), parameters)
        _check_openness(geometry, radii.crystal_radii(geometry), compositions)
    else:
        geometry = _stack(given, name, kind_i[len(atoms) :], parameters)
        site_of_atom = geometry.site_of_atom
        _check_openness(geometry.sites, geometry.radius_i, compositions)
        if parameters["substrate"] is not None:
            _check_magnetic_order(geometry, compositions)

    elemental = parameters["potentials"] == "elemental"
    elements = tuple(_element(atomic_numbers[symbol]) for symbol in symbols if symbol != "X" and elemental)
    settings = settings_of(parameters, mesh_of(parameters["kpts"], given.cell, axes), elements)
    if name == "bulk":  # the bulk's potentials are its self-consistent ones, and it has no vacuum
        settings = replace(settings, vacuum="spheres", potentials="elemental" if elemental else "self-consistent")
    problem = Problem(geometry, compositions, settings)
    limits.check_problem(problem, parameters)
    return System(problem, name, given, axes, structures[0][1], site_of_atom)


def _stack(given: Sites, name: str, substrate_kind_i: Array, parameters: Parameters) -> Stack:
    substrate = None
    if parameters["substrate"] is not None:
        substrate = replace(read_geometry(parameters["substrate"])[0], kind_i=substrate_kind_i)
        if len(substrate.cell) != 3:
            raise InputError("substrate must be a bulk crystal: periodic along all three axes, with no vacuum gap")
    vacuum_layers = parameters["vacuum_layers"] if parameters["vacuum"] == "spheres" else 0
    limits.check("sites", (parameters["buffer_layers"] or 0) + (vacuum_layers or 0), parameters)
    stack = build_stack(given, name, substrate, parameters["buffer_layers"], vacuum_layers)
    limits.check("sites", len(stack.sites), parameters)
    return stack
