"""`python -m dactor_pdes`, which is the command `dactor-pdes`."""

import sys

from .cli.main import run_command

sys.exit(run_command())
