"""The entry point of the `parsem` command: it parses, calls the subcommand, and turns any error into an exit code.

Parsing imports nothing heavy and starts no MPI, so that `--help` and a mistyped flag are answered at once.
"""

import contextlib
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from types import ModuleType

from parsem.cli.arguments import parse
from parsem.errors import InputError
from parsem.messages import explain, for_the_command, print_error, say
from parsem.parallel.launcher import is_first_process, mpi_is_loaded
from parsem.parallel.signals import on_stop, stop_at_start
from parsem.parallel.threads import start_with_one_thread


@for_the_command()
def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with the process's own, and return its exit code.

    Under a launcher, an error that all the ranks share is printed by the first process, and the others return 0. A
    launcher kills all the processes as soon as one fails, and would otherwise cut the message off.
    """
    reports, code = is_first_process(), 0
    try:
        with contextlib.nullcontext() if reports else contextlib.redirect_stdout(io.StringIO()):
            arguments = parse(sys.argv[1:] if argv is None else argv)
        if arguments.command != "doctor":  # it reports the user's own settings
            start_with_one_thread()
        stopping = on_stop(stop_at_start) if arguments.command == "solve" else contextlib.nullcontext()
        with stopping, warnings.catch_warnings():
            warnings.showwarning = _plain_warnings(reports)
            (_import_for_good if argv is None else importlib.import_module)(arguments.module).run(arguments)
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 1
    except (Exception, KeyboardInterrupt) as error:
        fault = explain(error)
        # Every rank sees bad input, and once MPI runs, an error reaches this point on all the ranks or on none.
        is_shared = isinstance(fault, InputError) or mpi_is_loaded()
        if reports or not is_shared:
            print_error(fault)
            return fault.exit_code
        code = fault.exit_code
    return code if reports else 0


def _import_for_good(name: str) -> ModuleType:
    """Import a module, and exempt all that exists by then from garbage collection, which would only scan it in vain."""
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _plain_warnings(reports: bool) -> Callable[..., None]:
    """Return a `warnings.showwarning` that prints each warning once, without its source line, if `reports`."""
    seen = set()

    def show(message: Warning | str, *_: object) -> None:
        if reports and str(message) not in seen:
            seen.add(str(message))
            say(f"parsem: warning: {message}")

    return show
