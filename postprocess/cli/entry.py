"""The entry point: it parses the command line, runs a command, and turns an error into one message and an exit code."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from postprocess.cli.options import parse
from postprocess.errors import IN_COMMAND, DataWarning, PostError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `parsem-post` with these arguments, by default those of the process, and return its exit code."""
    shown = set()

    def show_once(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"parsem-post: warning: {message}", file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    token = IN_COMMAND.set(True)
    try:
        options = parse(sys.argv[1:] if arguments is None else arguments)
        # Imported by name and late, so that --help is instant and a table does not wait for Matplotlib.
        module = "figure_commands" if options.command in ("plot", "report", "export") else "table_commands"
        command = getattr(importlib.import_module(f"postprocess.cli.{module}"), options.command)
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = show_once
            all_good = command(options)
        sys.stdout.flush()
    except PostError as error:
        print(f"parsem-post: error: {error}", file=sys.stderr)
        return error.exit_code
    except BrokenPipeError:
        # The reader, such as `head`, has closed the pipe. Python must not flush into it on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # as a shell reports SIGPIPE
    except OSError as error:
        print(f"parsem-post: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130  # as a shell reports SIGINT
    finally:
        IN_COMMAND.reset(token)
    return 0 if all_good else 1
