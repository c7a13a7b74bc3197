"""`python -m dualfem`."""

import sys

from dualfem.cli import main

sys.exit(main())
