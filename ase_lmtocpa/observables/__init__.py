"""What is computed from a converged state: spectra, chemical potentials and interactions."""
