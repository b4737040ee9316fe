"""The program that `gmsh_process` starts: python gmsh_worker.py SCRIPT REQUEST ANSWER."""

import json
import os
import runpy
import sys
import threading
from pathlib import Path

import gmsh


def _end_with_parent() -> None:
    """Wait until standard input closes, as it does however the parent ends, and then end at once."""
    os.read(0, 1)
    os._exit(1)


def main() -> None:
    """Start Gmsh, pass the request to the script's function `answer`, and write down the result."""
    script, request, answer = map(Path, sys.argv[1:])
    respond = runpy.run_path(str(script))["answer"]
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    answer.write_text(json.dumps(respond(json.loads(request.read_text()))))


if __name__ == "__main__":
    main()
