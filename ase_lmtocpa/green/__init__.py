"""Green's functions: the energy contour, media of sites, and the coherent potential approximation."""
