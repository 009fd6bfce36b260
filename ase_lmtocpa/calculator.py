"""The ASE calculator: caching, keywords, files and errors around the engine."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotImplementedError, SCFError, all_changes, compare_atoms
from ase.outputs import all_outputs
from ase.units import Bohr, Rydberg

from ase_lmtocpa import parameters, plausibility, report, storage
from ase_lmtocpa.checkpoint import Checkpoint
from ase_lmtocpa.errors import ConvergenceError, InputError
from ase_lmtocpa.kernels import threads
from ase_lmtocpa.observables.reservoirs import excess_energy
from ase_lmtocpa.occupancy import get_occupancy
from ase_lmtocpa.plain_atoms import atoms_to_dict
from ase_lmtocpa.progress import progress_bar
from ase_lmtocpa.results import Results, results_of
from ase_lmtocpa.scf.driver import Step
from ase_lmtocpa.scf.solve import NotConverged, Solution, reservoirs_of, solve
from ase_lmtocpa.scf.start import Seed
from ase_lmtocpa.system import System, describe

if TYPE_CHECKING:
    from ase.spectrum.doscollection import GridDOSCollection

    from ase_lmtocpa.interactions import Exchange, Interactions
    from ase_lmtocpa.spectra import SpectralFunction

_STANDARD = ["energy", "free_energy", "energies", "magmom", "magmoms", "charges", "fermi_level"]


class LMTOCPA(Calculator):
    """Random alloys and their surfaces: TB-LMTO with surface Green's functions and the CPA.

    Every keyword is optional; docs/keywords.md lists them. Bad input raises `InputError`, and a calculation that
    does not converge raises ASE's `SCFError`.
    """

    implemented_properties = [*_STANDARD, "work_function", "surface_energy", "layer_dos"]
    default_parameters = parameters.DEFAULTS

    def __init__(self, *, atoms: Atoms | None = None, **keywords: Any) -> None:
        self._attached: Atoms | None = None  # the user's own object; `self.atoms` is a copy from the last calculation
        self._seeds: dict[str, Seed] = {}
        self.reset()
        super().__init__(atoms=atoms)
        self.set(**keywords)

    # Keywords and caching

    def reset(self) -> None:
        """Forget the results. The next calculation still starts from the last potentials."""
        super().reset()
        self._snapshot: Any = None  # what the results belong to; users may change `self.atoms`
        self._occupancies: list[dict[str, float]] | None = None
        self._results: Results | None = None
        self._solved: tuple[System, Solution] | None = None
        self._extras: dict[str, Any] = {}  # ASE rejects names that it does not know in `results`

    def set(self, **keywords: Any) -> dict[str, Any]:
        """Change keywords, all or none. Returns those that differ from before."""
        checked, before = parameters.checked(keywords), dict(self.parameters)
        changed = {name: value for name, value in checked.items() if _plain(value) != _plain(before[name])}
        self.parameters.update(changed)
        if changed.keys() - set(parameters.WITHOUT_EFFECT):
            self.reset()
        return changed

    def todict(self, skip_default: bool = True) -> dict[str, Any]:
        """The keywords as plain data, which `LMTOCPA(**...)` accepts. A log stream is left out."""
        kept = {name: value for name, value in self.parameters.items() if not hasattr(value, "write") or name != "txt"}
        return {
            name: _plain(value)
            for name, value in kept.items()
            if not skip_default or value != parameters.DEFAULTS[name]
        }

    def set_atoms(self, atoms: Atoms) -> None:
        self._attached = atoms

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        changes = list(compare_atoms(self._snapshot, atoms, tol))
        with suppress(InputError):  # a damaged table counts as a change; the calculation then names the cause
            if changes or get_occupancy(atoms) == self._occupancies:
                return changes
        return ["occupancy"]

    def calculation_required(self, atoms: Atoms, properties: Sequence[str]) -> bool:
        return bool(self.check_state(atoms)) or any(name not in self.results | self._extras for name in properties)

    def __getstate__(self) -> dict[str, Any]:
        keywords = type(self.parameters)(self.parameters)
        if hasattr(keywords["txt"], "write"):
            keywords["txt"] = None
        seeds = {stage: replace(seed, history=None) for stage, seed in self._seeds.items()}
        return self.__dict__ | {"parameters": keywords, "_solved": None, "_seeds": seeds}

    # The calculation

    @contextmanager
    def _engine(self) -> Iterator[None]:
        """Run on the chosen threads, and report any failure to converge as ASE's error."""
        try:
            with threads.using(self.parameters["threads"]), np.errstate(all="ignore"):
                yield
        except NotConverged as failure:
            error = SCFError(report.failure_message(failure))
            error.residuals = [residuals.potential * Rydberg for residuals in failure.history]  # type: ignore[attr-defined]
            raise error from None
        except (ConvergenceError, np.linalg.LinAlgError) as failure:
            raise SCFError(f"The calculation failed: {failure}.") from None

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        """Converge `atoms`, unless the stored results are theirs."""
        atoms = next((a for a in (atoms, self._attached, self.atoms) if a is not None), None)
        if atoms is None:
            raise InputError("the calculator has no atoms: set atoms.calc = LMTOCPA() first")
        self._attached = atoms
        if self._results is None or self.check_state(atoms):
            self.reset()
            with self._engine():
                self._converge(atoms)

    def _converge(self, atoms: Atoms) -> None:
        system, log = describe(atoms, self.parameters), report.Log(self.parameters["txt"])
        checkpoint = Checkpoint(self.parameters["checkpoint"], atoms, self._stored_keywords())
        log.header(system, self._stored_keywords())
        with progress_bar("Self-consistency") as bar:

            def observe(stage: str, step: Step) -> None:
                log.step(stage, step)
                checkpoint.step(stage, step)
                bar.update(self.parameters["txt"] != "-")

            solution = solve(system.problem, checkpoint.seeds or self._seeds, observe)
        self._solved, self._seeds = (system, solution), solution.seeds
        results = results_of(system, solution.state, solution.steps)
        self._adopt(atoms, results)
        log.results(results)
        if checkpoint.path is not None:
            storage.save(checkpoint.path, self._saved())

    def _adopt(self, atoms: Atoms, results: Results) -> None:
        self.atoms, self._snapshot = atoms.copy(), atoms.copy()
        self._occupancies, self._results = get_occupancy(atoms), results
        self.results = {name: np.array(getattr(results, name)) for name in ("energies", "magmoms", "charges")}
        self.results |= {"energy": results.energy, "free_energy": results.energy, "magmom": math.fsum(results.magmoms)}
        self.results["fermi_level"] = results.fermi_level
        if results.work_function is not None:
            self._extras["work_function"] = results.work_function

    def _current(self) -> Results:
        self.calculate()
        assert self._results is not None
        return self._results

    def _solution(self) -> tuple[System, Solution]:
        """The converged state. After reading or unpickling, one step from the stored potentials restores it."""
        self.calculate()
        if self._solved is None:
            with self._engine():
                system = describe(self._snapshot, self.parameters)
                self._solved = (
                    system,
                    solve(system.problem, {s: replace(seed, exact=True) for s, seed in self._seeds.items()}),
                )
        return self._solved

    # ASE's properties

    def get_property(self, name: str, atoms: Atoms | None = None, allow_calculation: bool = True) -> Any:
        if name not in self.implemented_properties:
            reason = (
                ": atomic spheres give no reliable forces or stress" if name in ("forces", "stress", "stresses") else ""
            )
            raise PropertyNotImplementedError(f"{name} is not implemented{reason}")
        if not allow_calculation:
            stale = atoms is not None and self.check_state(atoms)
            value = None if stale else (self.results | self._extras).get(name)
        else:
            self.calculate(atoms)
            value = self.results[name] if name in _STANDARD else getattr(self, f"get_{name}")()
        return value.copy() if isinstance(value, np.ndarray) else value

    def calculate_properties(self, atoms: Atoms, properties: Sequence[str]) -> Mapping[str, Any]:
        values = {name: self.get_property(name, atoms) for name in properties}
        return self.export_properties() if values.keys() <= all_outputs.keys() else self.results | values

    def get_fermi_level(self) -> float:
        """In eV, from the electrostatic zero of the bulk's spheres; for a film, from the vacuum level."""
        return self._current().fermi_level

    def get_spin_polarized(self) -> bool:
        return self._current().spin_polarized

    def get_number_of_iterations(self) -> int:
        """The steps of the last self-consistency, without the substrate's."""
        return self._current().iterations

    def get_component_moments(self) -> list[dict[str, float]]:
        """For each atom, the moment of each component in μB."""
        return [dict(moments) for moments in self._current().component_moments]

    def get_component_electrons(self) -> list[dict[str, float]]:
        """For each atom, the valence electrons in each component's sphere."""
        return [dict(electrons) for electrons in self._current().component_electrons]

    def _require_surface(self, quantity: str, geometries: tuple[str, ...]) -> None:
        results, vacuum = self._current(), self.parameters["vacuum"]
        if results.geometry not in geometries:
            reason = "a bulk crystal has no surface" if results.geometry == "bulk" else "an interface has no vacuum"
        elif vacuum != "spheres" and results.geometry != "interface":
            reason = f"vacuum={vacuum!r} lets no charge spill out to form the dipole barrier"
        elif results.potentials != "self-consistent":
            reason = f"potentials={results.potentials!r} is not self-consistent at the surface"
        else:
            return
        raise PropertyNotImplementedError(f"There is no {quantity}: {reason}")

    def get_work_function(self, atoms: Atoms | None = None) -> float:
        """In eV; for a film, that of its top face."""
        self.calculate(atoms)
        self._require_surface("work function", ("surface", "film"))
        return self._extras["work_function"]

    def get_surface_energy(self, chemical_potentials: Mapping[str, float] | None = None) -> float:
        """In eV/Å²: of the one surface, of the mean of a film's two, or of the interface.

        Atoms come from the substrate. An element that it lacks needs its energy per atom in `chemical_potentials`.
        """
        given = parameters.checked_chemical_potentials(chemical_potentials or {})
        plausibility.check_chemical_potentials(given)
        self._require_surface("surface energy", ("surface", "film", "interface"))
        if not given and "surface_energy" in self._extras:
            return self._extras["surface_energy"]
        system, solution = self._solution()
        with self._engine():
            in_rydberg = {symbol: value / Rydberg for symbol, value in given.items()}
            excess = excess_energy(solution.state, reservoirs_of(system.problem, solution.state), in_rydberg)
        value = float(
            excess * Rydberg / (solution.state.model.sites.measure * Bohr**2 * (1 + (system.geometry == "film")))
        )
        if not given:
            self._extras["surface_energy"] = value
        return value

    # Spectra and interactions

    def get_layer_dos(
        self, energies: Any = None, width: float | None = None, *, layers: int | None = None,
        indices: Sequence[int] | None = None, weighted: bool = True, by_m: bool = False, kpts: Any = None,
    ) -> "GridDOSCollection":  # fmt: skip
        """The density of states in states/eV/atom, by `layer`, `symbol`, `spin` and `l`, at eV from the Fermi level.

        `width` is the broadening's standard deviation in eV. `layers` is how many layers to include besides the bulk,
        and may reach into the substrate; `indices` selects single atoms instead. Entries are weighted by concentration,
        so that they add up, unless `weighted` is False. `by_m` resolves orbitals. `kpts` overrides the calculator's
        mesh; if neither is given, the mesh follows the width.
        """
        from ase_lmtocpa import spectra

        system, solution = self._solution()
        by_default = weighted and not by_m and all(x is None for x in (energies, width, layers, indices, kpts))
        if by_default and "layer_dos" in self._extras:
            return self._extras["layer_dos"]
        with self._engine():
            dos = spectra.layer_dos(
                system, solution.state, self.parameters, energies, width, kpts, layers, indices, weighted, by_m
            )
        if by_default:
            self._extras["layer_dos"] = dos
        return dos

    def get_spectral_function(
        self,
        path: Any,
        energies: Any = None,
        width: float | None = None,
        *,
        layers: int | None = None,
        kpts: Any = None,
    ) -> "SpectralFunction":
        """The Bloch spectral function of each layer and of the bulk.

        `path` is an ASE band path, its string ("GXMG") in the smallest cell's zone, one or more k points in scaled
        coordinates, or "zone" for maps at constant energy. The other arguments are those of `get_layer_dos`.
        """
        from ase_lmtocpa import spectra

        system, solution = self._solution()
        with self._engine():
            arguments = (self._snapshot.cell.array, path, energies, width, kpts, layers)
            return spectra.spectral_function(system, solution.state, self.parameters, *arguments)

    def band_structure(self) -> NoReturn:
        raise PropertyNotImplementedError(
            "Alloys and half-crystals have no sharp bands: use get_spectral_function(path)"
        )

    def get_interactions(self, shells: int = 4, triplets: bool = False, *, energies: Any = None) -> "Interactions":
        """The effective Ising model of the generalised perturbation method, out to that many shells of neighbours.

        With `energies`, in eV from the Fermi level, its terms are also given as functions of the band filling.
        """
        from ase_lmtocpa import effective_models

        system, solution = self._solution()
        with self._engine():
            return effective_models.interactions(system, solution, self.parameters, shells, triplets, energies)

    def get_exchange(self, shells: int = 6) -> "Exchange":
        """The Heisenberg interactions, out to that many shells of neighbours."""
        from ase_lmtocpa import effective_models

        system, solution = self._solution()
        with self._engine():
            return effective_models.exchange(system, solution.state, shells)

    # Files

    def _stored_keywords(self) -> dict[str, Any]:
        return {name: value for name, value in self.todict().items() if name not in parameters.OF_ONE_RUN}

    def _saved(self) -> storage.Saved:
        return storage.Saved(
            self._snapshot, self._stored_keywords(), self._results, self._extras.get("surface_energy"), self._seeds
        )

    def write(self, path: storage.PathLike) -> None:
        """Save the converged calculation. An existing file is replaced atomically."""
        if self._current().geometry == "surface":
            with suppress(InputError, PropertyNotImplementedError):
                self.get_surface_energy()
        storage.save(path, self._saved())

    @classmethod
    def read(cls, path: storage.PathLike, **keywords: Any) -> "LMTOCPA":  # type: ignore[override]
        """A calculator with the file's `.atoms`, keywords and results. From a checkpoint, it resumes when asked."""
        saved = storage.load(path)
        calculator = cls(**saved.keywords)
        calculator._seeds = saved.seeds
        if saved.results is None:
            calculator._seeds = {stage: replace(seed, exact=True) for stage, seed in saved.seeds.items()}
            calculator.set(checkpoint=path)
        else:
            calculator._adopt(saved.atoms, saved.results)
            calculator._extras |= {} if saved.surface_energy is None else {"surface_energy": saved.surface_energy}
        calculator.set(**keywords)
        calculator.atoms, saved.atoms.calc = saved.atoms, calculator
        return calculator


def _plain(value: Any) -> Any:
    """A keyword's value as data that JSON holds."""
    if isinstance(value, Atoms):
        return atoms_to_dict(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value
