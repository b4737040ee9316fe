"""Parse, call, and turn faults into one message and an exit code."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from postprocess.cli.options import parse
from postprocess.errors import DataWarning, PostError


def main(arguments: Sequence[str] | None = None) -> int:
    told = set()

    def tell(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in told:
            told.add(str(message))
            print(f"parsem-post: warning: {message}", file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = parse(sys.argv[1:] if arguments is None else arguments)
        # Imported by name and late, so that --help is instant and a table does not wait for Matplotlib.
        module = "pictures" if options.command in ("plot", "report", "export") else "tables"
        command = getattr(importlib.import_module(f"postprocess.cli.{module}"), options.command)
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = tell
            all_good = command(options)
        sys.stdout.flush()
    except PostError as error:
        print(f"parsem-post: error: {error}", file=sys.stderr)
        return error.exit_code
    except BrokenPipeError:
        # The reader, such as `head`, has enough. Python must not flush into the closed pipe as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        print(f"parsem-post: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0 if all_good else 1
