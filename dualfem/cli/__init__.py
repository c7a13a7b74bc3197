"""The `dualfem` command."""

from dualfem.cli.running import main

__all__ = ["main"]
