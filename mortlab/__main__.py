"""`python -m mortlab`."""

import sys

from mortlab.cli import main

sys.exit(main())
