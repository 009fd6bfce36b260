"""The components of each site, with the moments that they start from."""

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from ase_lmtocpa.errors import InputError
from ase_lmtocpa.parameters import Parameters
from ase_lmtocpa.scf.problem import Component, Composition

# A little above the metals' own moments: coming from above finds the magnetic solution where there is one.
_BUILT_IN = {"Cr": 1.5, "Mn": 3.0, "Fe": 2.6, "Co": 1.8, "Ni": 0.7}
_UNUSUAL = 1.0  # for another element that is asked to be magnetic


def _built_in(symbol: str, site: set[str], present: set[str]) -> float:
    """Cr turns against the late 3d metals wherever they are; Mn against Fe or Co on its own sites."""
    against = {"Cr": present & {"Fe", "Co", "Ni"}, "Mn": site & {"Fe", "Co"}}.get(symbol)
    return _BUILT_IN.get(symbol, 0.0) * (-1 if against else 1)


def _start(symbol: str, site: set[str], initial: float | None, present: set[str], magmoms: dict[str, float]) -> float:
    """`initial` is the atom's initial moment: a pure atom's own, or the direction of an alloy site's."""
    direction = -1 if initial is not None and initial < 0 else 1
    if symbol in magmoms:
        return direction * magmoms[symbol]
    if symbol == "X":
        return 0.0
    if initial is not None and (site == {symbol} or not (site | {symbol}) & (_BUILT_IN.keys() | magmoms.keys())):
        return initial
    return direction * _built_in(symbol, site, present)


def _initial_moments(atoms: Atoms) -> list[float | None]:
    moments = atoms.get_initial_magnetic_moments()
    if moments.ndim != 1:
        raise InputError("the initial magnetic moments are vectors, but only collinear magnetism is treated")
    if not np.isfinite(moments).all():
        raise InputError("the initial magnetic moments hold NaN or infinity")
    return (moments.round(4) + 0.0).tolist() if moments.any() else [None] * len(atoms)


def compositions_of(
    structures: list[tuple[Atoms, list[dict[str, float]]]], parameters: Parameters
) -> list[Composition]:
    """The composition of every atom of the structures, one after another. Equal sites come out equal."""
    occupancies = [occupancy for _, occupancies in structures for occupancy in occupancies]
    initials = [moment for atoms, _ in structures for moment in _initial_moments(atoms)]
    present = {symbol for occupancy in occupancies for symbol, fraction in occupancy.items() if fraction > 0}
    symbols = {symbol for occupancy in occupancies for symbol in occupancy}
    magmoms, dlm, spinpol = parameters["magmoms"] or {}, parameters["dlm"] or {}, parameters["spinpol"]
    if dlm and spinpol is False:
        raise InputError("dlm needs spin polarisation, but spinpol is False")
    if spinpol and not (symbols & (_BUILT_IN.keys() | magmoms.keys() | dlm.keys()) or any(initials)):
        magmoms = dict.fromkeys(symbols - {"X"}, _UNUSUAL)

    compositions = []
    for occupancy, initial in zip(occupancies, initials):
        site, components = {symbol for symbol, fraction in occupancy.items() if fraction > 0}, []
        for symbol in sorted(occupancy):
            fraction, number = round(occupancy[symbol], 12), atomic_numbers[symbol]
            moment = 0.0 if spinpol is False else _start(symbol, site, initial, present, magmoms) + 0.0
            if symbol in dlm:
                size = abs(moment) or _BUILT_IN.get(symbol, _UNUSUAL)
                components.append(Component(f"{symbol}_up", number, fraction * (1 - dlm[symbol]), size))
                components.append(Component(f"{symbol}_down", number, fraction * dlm[symbol], -size))
            else:
                components.append(Component(symbol, number, fraction, moment))
        compositions.append(tuple(components))
    return compositions
