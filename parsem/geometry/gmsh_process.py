"""Run a script that uses Gmsh, in a process of its own.

Gmsh cannot share the solver's process: it starts its own copy of PETSc, resets signal handlers, edits the environment
and keeps one global model. A script defines `answer(request)`, whose argument and result are passed as JSON. It imports
nothing from parsem. `gmsh_worker` is the program that calls it.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from subprocess import DEVNULL, PIPE
from typing import Any

from parsem.errors import InputError, ParsemError

_WORKER = Path(__file__).with_name("gmsh_worker.py")


class GmshMissing(InputError):
    """Gmsh is not installed, or does not load."""


class GmshCrashed(ParsemError):
    """The process that ran Gmsh ended without an answer."""


def run_gmsh_script(script: Path, request: Any, subject: str) -> Any:
    """Return a script's answer to a request. `subject` names what needs Gmsh, for messages. Local.

    There is no time limit, because the answer must not depend on the machine's load. Scripts bound their own work.
    """
    # Options meant for the solver's PETSc must not reach the one inside Gmsh.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PETSC_OPTIONS")}
    with tempfile.TemporaryDirectory(prefix="parsem-gmsh-") as folder:
        request_file, answer_file, log_file = (Path(folder, name) for name in ("request", "answer", "log"))
        request_file.write_text(json.dumps(request))
        command = [sys.executable, "-P", *map(str, (_WORKER, script, request_file, answer_file))]
        # The worker ends when its standard input closes, so it does not outlive this process.
        with (
            log_file.open("wb") as log,
            subprocess.Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=log, env=environment) as process,
        ):
            code = process.wait()
        errors = log_file.read_text(errors="replace")
        # An exception in a callback from Gmsh does not end the process. Python only prints it.
        if code == 0 and answer_file.exists() and "Traceback" not in errors:
            return json.loads(answer_file.read_text())
    last_line = errors.strip().rpartition("\n")[2]
    if "    import gmsh" in errors:
        raise GmshMissing(
            f"{subject} needs the mesher Gmsh, which does not load ({last_line}). "
            "Run `make setup`, or `pip install gmsh`; on Debian it also needs the package libglu1-mesa"
        )
    ending = signal.strsignal(-code) if code < 0 else f"exit code {code}"
    raise GmshCrashed(f"Gmsh crashed on {subject} ({'; '.join(filter(None, [ending, last_line]))})")
