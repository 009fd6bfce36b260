"""Monte Carlo on the Ising model of `get_interactions()`. `MchammerCalculator` alone needs the `mc` extra."""

from typing import Any

from ase_lmtocpa.montecarlo.builder import build_slab
from ase_lmtocpa.montecarlo.calculator import IsingCalculator
from ase_lmtocpa.montecarlo.profile import monte_carlo_profile
from ase_lmtocpa.montecarlo.samples import Samples, analyze

__all__ = ["IsingCalculator", "Samples", "analyze", "build_slab", "monte_carlo_profile"]


def __getattr__(name: str) -> Any:
    if name == "MchammerCalculator":
        from ase_lmtocpa.montecarlo.mchammer_calculator import MchammerCalculator

        return MchammerCalculator
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
