"""Run a script that uses Gmsh, in a process of its own.

Gmsh cannot share the solver's process: it starts its own copy of PETSc, resets signal handlers, edits the environment
and keeps one global model. A script gets two file names. It reads a request from the first and writes its answer to
the second, both as JSON. It imports nothing from parsem.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from parsem.errors import InputError, ParsemError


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
        request_file, answer_file = Path(folder, "request.json"), Path(folder, "answer.json")
        request_file.write_text(json.dumps(request))
        command = [sys.executable, "-P", str(script), str(request_file), str(answer_file)]
        process = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", env=environment
        )
        # An exception in a callback from Gmsh does not end the process. Python only prints it.
        if process.returncode == 0 and answer_file.exists() and "Traceback" not in process.stderr:
            return json.loads(answer_file.read_text())
    last_line = process.stderr.strip().rpartition("\n")[2]
    if "    import gmsh" in process.stderr:
        raise GmshMissing(
            f"{subject} needs the mesher Gmsh, which does not load ({last_line}). "
            "Run `make setup`, or `pip install gmsh`; on Debian it also needs the package libglu1-mesa"
        )
    code = process.returncode
    ending = signal.strsignal(-code) if code < 0 else f"exit code {code}"
    raise GmshCrashed(f"Gmsh crashed on {subject} ({'; '.join(filter(None, [ending, last_line]))})")
