"""Atomic spheres: radial equations, core states, potential parameters, densities and energies."""
