"""Random alloys and their surfaces from first principles, as an ASE calculator."""

from ase_lmtocpa.calculator import LMTOCPA
from ase_lmtocpa.errors import InputError
from ase_lmtocpa.occupancy import get_occupancy, set_occupancy

__version__ = "0.1.0"
__all__ = ["LMTOCPA", "InputError", "get_occupancy", "set_occupancy"]
