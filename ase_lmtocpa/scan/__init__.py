"""Many structures or compositions in parallel, into an ASE database. docs/scans.md is the manual."""

from ase_lmtocpa.scan.cases import alloys
from ase_lmtocpa.scan.database import load
from ase_lmtocpa.scan.driver import Summary, scan

__all__ = ["Summary", "alloys", "load", "scan"]
