"""The command `parsem-post`.

`entry` parses the command line with `options`, and calls the function of that name in `table_commands` or
`figure_commands`. Those read runs and lists through `sources`.
"""

from postprocess.cli.entry import main

__all__ = ["main"]
