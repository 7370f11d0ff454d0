"""The `dactor-pdes` command."""
