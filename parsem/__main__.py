"""`python -m parsem` is the `parsem` command."""

import sys

from parsem.cli.main import main

sys.exit(main())
