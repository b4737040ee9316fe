"""The command `parsem-post`."""

from postprocess.cli.entry import main

__all__ = ["main"]
