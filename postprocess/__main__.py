"""Run `parsem-post` as `python -m postprocess`."""

import sys

from postprocess.cli import main

sys.exit(main())
