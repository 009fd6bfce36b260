"""The self-consistency as a fixed point of one real vector, and Anderson's method for finding it.

The vector holds the potentials, the phases that fix the linearisation energies, the Fermi and vacuum levels, and the
CPA interactor. Mixing the interactor with the rest lets one k sum per step converge both loops together.
"""

from dataclasses import dataclass

import numpy as np

from ase_lmtocpa.arrays import Array
from ase_lmtocpa.scf.response import neighbour_weights, screening_of
from ase_lmtocpa.scf.state import Inputs, State
from ase_lmtocpa.sphere.linearisation import bounded_phases, centred_phases

# What a unit of each residual counts for, in Rydberg.
_PHASE_WEIGHT, _INTERACTOR_WEIGHT, _ELECTRON_WEIGHT, _ZERO_WEIGHT = 0.05, 0.02, 0.3, 0.1


@dataclass(frozen=True)
class Strategy:
    """The share of each Newton step that is taken, the largest shift in Rydberg, and the steps remembered."""

    damping: float
    largest_shift: float
    memory: int


@dataclass(frozen=True, eq=False)
class History:
    """Changes of the input and of the residual from one step to the next."""

    input_nx: Array
    residual_nx: Array


class FixedPoint:
    """The layout of the vector for one model, its residual and its next value."""

    def __init__(self, state: State) -> None:
        model, inputs = state.model, state.inputs
        assert inputs.interactor_sznab is not None
        self._shapes = [inputs.potential_sqr.shape, inputs.phase_sql.shape, (3,), (*inputs.interactor_sznab.shape, 2)]
        self._bounds = np.cumsum([0, *map(np.prod, self._shapes)]).astype(int)
        self._neighbour_oo = neighbour_weights(model)
        self._responding_q = np.full(len(model.spheres), not model.settings.frozen)
        self._spheres = model.spheres
        self._reach_r = model.spheres.mesh.r_qr[0] / model.spheres.mesh.radius_q[0]
        weights = (
            np.sqrt(model.spheres.mesh.step * self._reach_r * 2 * self._reach_r / model.spins),
            _PHASE_WEIGHT,
            1.0,
            _INTERACTOR_WEIGHT / np.sqrt(model.spins * model.basis.contour.points * inputs.interactor_sznab.shape[-1]),
        )
        self._metric_x = np.concatenate([np.broadcast_to(w, shape).ravel() for w, shape in zip(weights, self._shapes)])

    def _parts(self, vector_x: Array) -> list[Array]:
        edges = zip(self._bounds, self._bounds[1:], self._shapes)
        return [vector_x[..., a:b].reshape(*vector_x.shape[:-1], *shape) for a, b, shape in edges]

    @staticmethod
    def vector(inputs: Inputs) -> Array:
        interactor = np.ascontiguousarray(inputs.interactor_sznab).view(float)
        return np.concatenate(
            [part.ravel() for part in (inputs.potential_sqr, inputs.phase_sql, inputs.level_n, interactor)]
        )

    def inputs(self, vector_x: Array) -> Inputs:
        potential_sqr, phase_sql, level_n, interactor = self._parts(vector_x)
        phase_sql = bounded_phases(self._spheres, phase_sql)
        return Inputs(potential_sqr, phase_sql, level_n, interactor.copy().view(complex)[..., 0])

    def residual(self, state: State) -> Array:
        """Output less input; for the Fermi level, the electrons that the cell lacks."""
        model, inputs, settings = state.model, state.inputs, state.model.settings
        residual_x = np.zeros(self._bounds[-1])
        potential_sqr, phase_sql, level_n, interactor = self._parts(residual_x)
        level_n[0] = -model.weight_q @ state.excess_q if model.has_own_fermi_level else 0.0
        if not (settings.homogeneous and model.ends):
            change = state.scattering.interactor_szoab[:, :, model.alloy.random_o] - inputs.interactor_sznab
            interactor[..., 0], interactor[..., 1] = change.real, change.imag
        if settings.frozen:
            return residual_x
        potential_sqr[:] = state.output_potential_sqr - inputs.potential_sqr
        phase_sql[:] = centred_phases(model.spheres, state.waves, state.moments.about_waves_sqlp) - inputs.phase_sql
        for n, end in enumerate(model.ends):
            if not end.substrate and settings.vacuum == "spheres":
                level_n[n + 1] = state.field.level_n[n] - inputs.level_n[n + 1]
        return residual_x

    def error(self, residual_x: Array, sites: int) -> float:
        """The residual's largest part, in Rydberg."""
        potential_sqr, phase_sql, level_n, interactor = (np.abs(part) for part in self._parts(residual_x))
        level_n[0] *= _ELECTRON_WEIGHT / sites
        parts = (potential_sqr * self._reach_r, _PHASE_WEIGHT * phase_sql, level_n, _INTERACTOR_WEIGHT * interactor)
        return float(np.max([part.max(initial=0.0) for part in parts]))

    def advance(self, state: State, residual_x: Array, history: History, strategy: Strategy) -> Array:
        """The next input: the combination of earlier ones with the least screened residual, plus that residual."""
        screening = screening_of(state, self._neighbour_oo, self._responding_q)
        screened_nx = np.vstack([residual_x, history.residual_nx])
        potential_nsqr, _, level_nn, _ = self._parts(screened_nx)
        screening.correct(potential_nsqr, level_nn)
        weighted_nx = screened_nx.copy()  # moving all potentials and levels together changes nothing, and counts little
        potential_nsqr, _, level_nn, _ = self._parts(weighted_nx)
        potential_nsqr -= level_nn[:, 0, None, None, None]
        level_nn[:, 1:] -= level_nn[:, :1] * bool(state.model.ends)
        level_nn[:, 0] *= _ZERO_WEIGHT
        weighted_nx *= self._metric_x
        overlap = weighted_nx @ weighted_nx.T
        scale_n = 1 / np.sqrt(np.diag(overlap)[1:] + 1e-300)
        normal = overlap[1:, 1:] * np.outer(scale_n, scale_n) + 1e-8 * np.eye(len(scale_n))
        weight_n = scale_n * np.linalg.solve(normal, scale_n * overlap[1:, 0])
        step_x = strategy.damping * (screened_nx[0] - weight_n @ screened_nx[1:]) - weight_n @ history.input_nx
        potential_sqr, _, level_n, _ = self._parts(step_x)
        shift_sq = (potential_sqr * screening.average_sqr).sum(axis=-1) / screening.average_sqr.sum(axis=-1)
        largest = np.abs(shift_sq - level_n[0]).max()
        return self.vector(state.inputs) + step_x * min(1.0, strategy.largest_shift / (largest + 1e-300))
