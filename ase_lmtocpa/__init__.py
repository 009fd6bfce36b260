"""Random alloys and their surfaces from first principles, as an ASE calculator."""

from ase_lmtocpa.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError"]
