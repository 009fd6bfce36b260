"""Geometry: sites, layers, symmetry, k points, structure constants and Madelung sums."""
