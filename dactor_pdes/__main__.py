"""`python -m dactor_pdes`, which is the command `dactor-pdes`."""

import sys

from .cli.main import main

sys.exit(main())
