"""`python -m ase_lmtocpa` is the `lmtocpa` command."""

import sys

from ase_lmtocpa.cli import main

if __name__ == "__main__":
    sys.exit(main())
