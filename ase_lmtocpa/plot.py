"""Plots of spectra, layer profiles and interactions.

Each function draws on the Matplotlib axes `ax`, or on a new figure if there are none, and returns the axes.
"""

from collections.abc import Collection, Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from ase.dft.kpoints import BandPath, parse_path_string
from ase.spectrum.doscollection import GridDOSCollection
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

from ase_lmtocpa.arrays import Array
from ase_lmtocpa.calculator import LMTOCPA
from ase_lmtocpa.errors import InputError
from ase_lmtocpa.interactions import Cluster, Exchange, Interactions
from ase_lmtocpa.parameters import is_number, suggestion
from ase_lmtocpa.spectra import SpectralFunction

__all__ = ["interactions", "layer_dos", "layer_profile", "spectral_function"]

_ENERGY = r"$E - E_\mathrm{F}$ (eV)"
_SPECTRAL = "$A$ (states/eV/atom)"
_MARKERS = "os^Dv<>"
_GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.6, "zorder": 1.5}
_PROFILE_LABELS = {
    "moment": r"Magnetic moment ($\mu_\mathrm{B}$/atom)",
    "charge": "Charge ($e$/atom)",
    "potential": r"Electrostatic potential energy $- E_\mathrm{F}$ (eV)",
    "concentration": "Concentration (at. %)",
}

_Layers = int | str | Sequence[int | str] | None
_Curves = dict[tuple[str | None, int], Array]  # by component, None for the sum, and by the sign it is drawn with


def _axes(ax: Axes | None, size: tuple[float, float] = (5.0, 3.6)) -> Axes:
    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be Matplotlib axes or None, not {type(ax).__name__}")
    return ax


def _choice(name: str, value: Any, known: Collection[Any]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in known:
        raise InputError(f"{name}={value!r} is not available" + suggestion(value, known))
    return value


def _chosen_layers(layers: _Layers, known: Sequence[str]) -> list[str]:
    names = list(known) if layers is None else [str(name) for name in np.atleast_1d(np.array(layers, dtype=object))]
    if not names or not set(names) <= set(known):
        raise InputError(f"the layer must be among {', '.join(known)}, not {layers!r}")
    return names


def _layer_title(name: str) -> str:
    return f"layer {name}" if name.isdigit() else name


def _line_style(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """The user's keywords win, also under short names such as `lw`."""
    return defaults | normalize_kwargs(style, Line2D)


def _legend(ax: Axes, location: Any = "best") -> None:
    """One entry for each label, if there are any."""
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(zip(labels, handles)):
        ax.legend(entries.values(), entries.keys(), loc=location, frameon=False, fontsize="small")


# Densities of states


def _dos_rows(dos: GridDOSCollection, layers: _Layers, spin: str | None, by: str | None) -> dict[str, _Curves]:
    """The curves of each layer, or of each atom, under its title."""
    known = list(dict.fromkeys(entry.info.get("layer", "") for entry in dos))
    if spin is not None:
        _choice("spin", spin, sorted({entry.info.get("spin", "both") for entry in dos}))
    if by not in (None, "symbol"):
        _choice("by", by, [key for key in ("symbol", "l", "m") if key in dos[0].info])
    rows: dict[str, _Curves] = {}
    for name in _chosen_layers(layers, known):
        for entry in dos:
            info = entry.info
            if info.get("layer", "") != name or spin not in (None, info.get("spin", "both")):
                continue
            curves = rows.setdefault(_layer_title(name) + (f", atom {info['index']}" if "index" in info else ""), {})
            sign = -1 if spin is None and info.get("spin") == "down" else 1
            for part in dict.fromkeys([None, info.get(by or "")]):
                curves[part, sign] = curves.get((part, sign), 0.0) + entry.get_weights()
    return rows


def _draw_dos_row(
    ax: Axes, energy_E: Array, curves: _Curves, base: float, colours: dict[str, str], total: bool, style: dict[str, Any]
) -> None:
    parts = {part for part, _ in curves} - {None}
    for (part, sign), curve_E in curves.items():
        if part is None and total:
            ax.plot(energy_E, base + sign * curve_E, **_line_style(style, color="k", linewidth=1.1, zorder=3))
        elif part is not None:
            ax.fill_between(energy_E, base, base + sign * curve_E, color=colours[part], alpha=0.2, lw=0, label=part)
            if len(parts) > 1 or not total:
                ax.plot(energy_E, base + sign * curve_E, color=colours[part], linewidth=1.0)
    ax.axhline(base, **_GUIDE)


def _scale_of_stack(ax: Axes, bases: Array, below: float, above: float) -> None:
    """Every row gets ticks of its own, which count from its baseline."""
    longest = above * (0.4 if len(bases) == 1 else 0.8)
    round_steps = np.array([0.5, 1, 2, 5]) * 10 ** np.floor(np.log10(longest))
    step = round_steps[round_steps <= longest].max()
    ticks = step * np.arange(-int(0.85 * below / step), int(0.85 * above / step) + 1)
    ax.set_yticks([base + tick for base in bases for tick in ticks], [f"{abs(t):g}" for _ in bases for t in ticks])
    ax.set_ylim(-below, bases.max() + above)


def layer_dos(
    dos: GridDOSCollection | LMTOCPA, ax: Axes | None = None, *, layers: _Layers = None, spin: str | None = None,
    by: str | None = "symbol", total: bool = True, height: float | None = None, **style: Any,
) -> Axes:  # fmt: skip
    """Stack the layers' densities of states, the surface on top. Spin down is mirrored, unless `spin` picks one.

    `by` splits each layer by "symbol", "l" or "m", or not at all (None). `total=False` leaves out the sum, which means
    nothing for unweighted components. `height` is the room for one spin in states/eV/atom: with equal heights, two
    calls on the same axes overlay. Other keywords style the line of the sum.
    """
    dos = dos.get_layer_dos() if isinstance(dos, LMTOCPA) else dos
    if not isinstance(dos, GridDOSCollection) or not len(dos):
        raise InputError("dos must be a calculator, or a collection from get_layer_dos() that is not empty")
    if height is not None and not (is_number(height) and height > 0):
        raise InputError(f"height must be a positive number of states/eV/atom, not {height!r}")
    rows, energy_E = _dos_rows(dos, layers, spin, by), np.asarray(dos.get_energies())
    drawn = [(sign, curve) for row in rows.values() for (part, sign), curve in row.items() if total or part]
    if not drawn:
        raise InputError("there is nothing to draw: total=False needs components, chosen with by=")
    above = height or 1.08 * max(curve.max() for _, curve in drawn) or 1.0
    below = above if any(sign < 0 for sign, _ in drawn) else 0.0
    bases = (above + below) * np.arange(len(rows))[::-1]
    parts = dict.fromkeys(part for row in rows.values() for part, _ in row if part is not None)
    colours = {part: f"C{n}" for n, part in enumerate(parts)}

    ax = _axes(ax, (5.0, min(2.2 + (1.0 if below else 0.7) * len(rows), 14.0)))
    written = [text.get_text() for text in ax.texts]
    for (title, curves), base in zip(rows.items(), bases):
        _draw_dos_row(ax, energy_E, curves, base, colours, total, style)
        if title not in written:
            ax.text(0.02, base + 0.85 * above, title, transform=ax.get_yaxis_transform(), va="top")
    ax.axvline(0.0, linestyle="--", **_GUIDE)
    _scale_of_stack(ax, bases, below, above)
    spins = ", spin down mirrored" if below else f", spin {spin}" if spin in ("up", "down") else ""
    ax.set(xlabel=_ENERGY, ylabel=f"DOS (states/eV/atom){spins}")
    if len(energy_E) > 1:
        ax.set_xlim(energy_E.min(), energy_E.max())
    _legend(ax, "upper right")
    return ax


# Spectral functions


def _spin_weights(spectrum: SpectralFunction, spin: str | None) -> Array:
    """[layer, k, energy], of one spin or of their sum."""
    if spin is None:
        return spectrum.weights.sum(axis=0)
    if len(spectrum.weights) == 1:
        raise InputError(f"spin={spin!r} needs a spin-polarised calculation")
    return spectrum.weights[("up", "down").index(_choice("spin", spin, ("up", "down")))]


def _symmetry_points(path: BandPath | None) -> list[tuple[int, str, bool]]:
    """For each symmetry point, its index among the k points, its name, and whether the path jumps to it."""
    points: list[tuple[int, str, bool]] = []
    if path is None or not path.path:
        return points
    for section in parse_path_string(path.path):
        for n, name in enumerate(section):
            start = points[-1][0] + 1 if points else 0
            hits = np.flatnonzero(np.abs(path.kpts[start:] - path.special_points[name]).max(axis=1) < 1e-6)
            if len(hits):
                points.append((start + int(hits[0]), "Γ" if name == "G" else name, n == 0 and bool(points)))
    return points


def _path_axis(ax: Axes, spectrum: SpectralFunction) -> tuple[Array, list[Array]]:
    """Label the axis of k. Returns the distance along the path, and the indices of each unbroken section."""
    points = _symmetry_points(spectrum.path)
    jumps = [index for index, _, jumped in points if jumped]
    step_k = np.append(0.0, np.linalg.norm(np.diff(spectrum.kpts, axis=0), axis=1))
    step_k[jumps] = 0.0
    distance_k, ticks = np.cumsum(step_k), dict[float, list[str]]()
    for index, name, _ in points:
        ticks.setdefault(distance_k[index], []).append(name)
    if ticks:
        ax.set_xticks(list(ticks), ["|".join(dict.fromkeys(names)) for names in ticks.values()])
    for distance in list(ticks)[1:-1]:
        ax.axvline(distance, **_GUIDE)
    ax.set_xlabel(f"Wave vector (path of {distance_k[-1]:.2f} Å$^{{-1}}$)" if ticks else "Distance in $k$ (Å$^{-1}$)")
    if distance_k[-1] > 0:
        ax.set_xlim(0.0, distance_k[-1])
    return distance_k, np.split(np.arange(len(step_k)), jumps)


def _edges(centre_n: Array) -> Array:
    return np.concatenate([centre_n[:1], (centre_n[1:] + centre_n[:-1]) / 2, centre_n[-1:]])


def _map_style(weights: Array, style: dict[str, Any]) -> dict[str, Any]:
    """Colours follow the square root of the weight, so that faint sp bands show beside d bands."""
    defaults = {"cmap": "magma_r", "rasterized": True}
    if isinstance(style.get("norm"), Normalize):
        return defaults | style
    limits = {"vmin": 0.0, "vmax": np.percentile(weights, 99.7) or 1.0}
    if "norm" in style:  # a scale by name; a logarithmic one cannot start at 0
        return defaults | limits | {"vmin": weights[weights > 0].min(initial=1.0)} | style
    others = {key: value for key, value in style.items() if key not in limits}
    return defaults | others | {"norm": PowerNorm(0.5, *(style.get(key, limit) for key, limit in limits.items()))}


def _path_map(ax: Axes, spectrum: SpectralFunction, weight_kE: Array, style: dict[str, Any]) -> Any:
    (distance_k, sections), order = _path_axis(ax, spectrum), np.argsort(spectrum.energies)
    for section in sections:
        edges = _edges(distance_k[section]), _edges(spectrum.energies[order])
        mesh = ax.pcolormesh(*edges, weight_kE[section][:, order].T, **style)
    ax.axhline(0.0, linestyle="--", **_GUIDE)
    ax.set(ylabel=_ENERGY, ylim=(spectrum.energies.min(), spectrum.energies.max()))
    return mesh


def _zone_map(ax: Axes, spectrum: SpectralFunction, weight_k: Array, style: dict[str, Any]) -> Any:
    side = round(len(weight_k) ** 0.5)
    x, y, weights = (values.reshape(side, side) for values in (spectrum.kpts[:, 0], spectrum.kpts[:, 1], weight_k))
    mesh = ax.pcolormesh(x, y, weights, **style)
    ax.add_patch(Polygon(np.asarray(spectrum.zone), fill=False, edgecolor="k", linewidth=0.8))
    ax.set(xlabel="$k_x$ (Å$^{-1}$)", ylabel="$k_y$ (Å$^{-1}$)", aspect="equal")
    ax.use_sticky_edges = False
    ax.margins(0.02)  # or the frame hides a square zone's outline
    return mesh


def _spectral_curves(ax: Axes, spectrum: SpectralFunction, curves: dict[str, Array], style: dict[str, Any]) -> None:
    """Against the energy at one k point, or against k at one energy."""
    if len(spectrum.kpts) == 1:
        x, sections = spectrum.energies, [np.argsort(spectrum.energies)]
        ax.axvline(0.0, linestyle="--", **_GUIDE)
        ax.set_xlabel(_ENERGY)
        ax.margins(x=0)
    else:
        x, sections = _path_axis(ax, spectrum)
    for n, (name, weight_kE) in enumerate(curves.items()):
        line = _line_style(style, color="k" if name == "bulk" else f"C{n}", linewidth=1.1, label=_layer_title(name))
        for section in sections:
            ax.plot(x[section], weight_kE.ravel()[section], **line)
    ax.set_ylabel(_SPECTRAL)
    ax.set_ylim(0.0, 1.05 * ax.dataLim.y1 or None)
    _legend(ax)


def _energy_index(energy_E: Array, energy: float | None) -> int:
    if energy is not None and not (is_number(energy) and energy_E.min() - 1e-6 <= energy <= energy_E.max() + 1e-6):
        raise InputError(f"energy must lie between {energy_E.min():g} and {energy_E.max():g} eV, not {energy!r}")
    return int(np.abs(energy_E - (energy or 0.0)).argmin())


def spectral_function(
    spectrum: SpectralFunction, ax: Axes | None = None, *, layer: _Layers = None, spin: str | None = None,
    energy: float | None = None, colorbar: bool = True, **style: Any,
) -> Axes:  # fmt: skip
    """A map along a path or over the zone; or curves, if there is one k point, or one energy along a path.

    `layer` is a number, "bulk" or a list. Curves show each of them, by default all; a map shows their mean, by default
    the top layer. The spins are added unless `spin` is "up" or "down". A map of the zone is drawn at the computed
    energy nearest to `energy`, by default the Fermi level. Other keywords go to `pcolormesh` or `plot`.
    """
    if not isinstance(spectrum, SpectralFunction):
        raise InputError(f"spectrum must come from get_spectral_function(), but is a {type(spectrum).__name__}")
    if energy is not None and spectrum.zone is None:
        raise InputError("energy= picks a map of the zone: it needs get_spectral_function('zone', energies)")
    are_curves = spectrum.zone is None and 1 in spectrum.weights.shape[2:]
    names = _chosen_layers(spectrum.layers[0] if layer is None and not are_curves else layer, spectrum.layers)
    weight_nkE = _spin_weights(spectrum, spin)[[spectrum.layers.index(name) for name in names]]
    E, weight_kE = _energy_index(spectrum.energies, energy), weight_nkE.mean(axis=0)
    titles = [] if are_curves else [" + ".join(map(_layer_title, names))]
    titles += [f"spin {spin}"] if spin else []

    ax = _axes(ax, (5.0, 4.0))
    if are_curves:
        _spectral_curves(ax, spectrum, dict(zip(names, weight_nkE)), style)
    elif spectrum.zone is None:
        mesh = _path_map(ax, spectrum, weight_kE, _map_style(weight_kE, style))
    else:
        mesh = _zone_map(ax, spectrum, weight_kE[:, E], _map_style(weight_kE[:, E], style))
        titles.append(rf"$E - E_\mathrm{{F}} = {spectrum.energies[E]:g}$ eV")
    if colorbar and not are_curves:
        ax.figure.colorbar(mesh, ax=ax, label=_SPECTRAL, extend="max")
    ax.set_title(", ".join(titles), fontsize="medium")
    return ax


# Profiles


def _concentrations(compositions: Mapping[int, Mapping[str, float]]) -> dict[str, list[float]]:
    symbols = dict.fromkeys(symbol for composition in compositions.values() for symbol in composition)
    return {symbol: [100 * layer.get(symbol, 0.0) for layer in compositions.values()] for symbol in symbols}


def _is_composition(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value) and all(is_number(c) for c in value.values())


def _profile(source: Any, quantity: str) -> tuple[list[int], dict[str, list[float]]]:
    """The layers' numbers, and the values in them under each label."""
    if isinstance(source, LMTOCPA):
        results = source._current()
        if results.geometry == "bulk":
            raise InputError("a bulk crystal has no layer profile")
        if quantity != "concentration":
            return [layer.number for layer in results.layers], {"": [getattr(x, quantity) for x in results.layers]}
        filled = {layer.number: layer.composition for layer in results.layers if set(layer.composition) != {"X"}}
        return list(filled), _concentrations(filled)
    if not isinstance(source, Sequence) or not source or not all(map(_is_composition, source)):
        raise InputError("source must be a calculator, or a list with a composition dict for each layer")
    if quantity != "concentration":
        raise InputError(f"a list of compositions holds no {quantity}: pass the calculator")
    return list(range(1, len(source) + 1)), _concentrations(dict(enumerate(source, start=1)))


def _shade_vacuum(ax: Axes, calculator: LMTOCPA, numbers: list[int]) -> None:
    for layer in calculator._current().layers:
        if layer.number in numbers and set(layer.composition) == {"X"}:
            ax.axvspan(layer.number - 0.5, layer.number + 0.5, color="0.93", linewidth=0, zorder=0, label="vacuum")


def layer_profile(
    source: LMTOCPA | Sequence[Mapping[str, float]], quantity: str, ax: Axes | None = None, **style: Any
) -> Axes:
    """The "moment", "charge", "potential" or "concentration" against the layer, with vacuum layers shaded.

    `source` is a calculator or, for concentrations, a composition dict for each layer from the top, as
    `segregation_profile` returns. Other keywords style the lines.
    """
    numbers, curves = _profile(source, _choice("quantity", quantity, _PROFILE_LABELS))
    ax = _axes(ax)
    for (label, values), marker in zip(curves.items(), cycle(_MARKERS)):
        ax.plot(numbers, values, **_line_style(style, marker=marker, fillstyle="none", label=label))
    if isinstance(source, LMTOCPA):
        _shade_vacuum(ax, source, numbers)
    if quantity == "concentration":
        ax.set_ylim(-3, 103)
    else:
        ax.axhline(0.0, **_GUIDE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Layer", ylabel=_PROFILE_LABELS[quantity], xlim=(numbers[0] - 0.5, numbers[-1] + 0.5))
    _legend(ax)
    return ax


# Interactions


def _pairs_by_layers(ax: Axes, pairs: list[Cluster], style: dict[str, Any]) -> None:
    columns = sorted({pair.layers for pair in pairs})
    for shell, marker in zip(sorted({pair.shells[0] for pair in pairs}), cycle(_MARKERS)):
        points = [(columns.index(pair.layers), 1e3 * pair.value) for pair in pairs if pair.shells[0] == shell]
        ax.plot(*zip(*points), **_line_style(style, marker=marker, linestyle="none", label=f"shell {shell}"))
    ax.set_xticks(range(len(columns)), ["–".join(map(str, layers)) for layers in columns])
    ax.tick_params("x", labelrotation=90 if len(columns) > 10 else 0)
    ax.set_xlabel("Layers of the pair")


def _pairs_by_shell(ax: Axes, pairs: list[Cluster], style: dict[str, Any]) -> None:
    shells = [pair.shells[0] for pair in pairs]
    line = "-" if len(set(shells)) == len(shells) else "none"
    ax.plot(shells, [1e3 * pair.value for pair in pairs], **_line_style(style, marker="o", linestyle=line))
    ax.set_xticks(sorted(set(shells)))
    ax.set_xlabel("Shell of neighbours")


def interactions(
    model: Interactions | Exchange, ax: Axes | None = None, *, species: Sequence[str] | None = None,
    layers: _Layers = None, **style: Any,
) -> Axes:  # fmt: skip
    """The pair terms: against the shell in the bulk; else against the pair's layers, with a marker for each shell.

    `species` is that of `model.pair`. `layers` keeps the pairs within those layers. Other keywords style the points.
    """
    if not isinstance(model, Interactions | Exchange):
        raise InputError(f"model must come from get_interactions() or get_exchange(), but is a {type(model).__name__}")
    pairs = model.clusters(species=species)
    if layers is not None:
        known = sorted({layer for pair in pairs for layer in pair.layers})
        kept = _chosen_layers(layers, [str(layer) for layer in known] or ["bulk"])
        pairs = [pair for pair in pairs if all(str(layer) in kept for layer in pair.layers)]
    if not pairs:
        raise InputError("there are no pairs of these species in these layers")
    ax = _axes(ax)
    (_pairs_by_layers if pairs[0].layers else _pairs_by_shell)(ax, pairs, style)
    ax.axhline(0.0, **_GUIDE)
    ax.set_ylabel("Exchange $J$ (meV)" if isinstance(model, Exchange) else "Pair interaction $V$ (meV)")
    _legend(ax)
    return ax
