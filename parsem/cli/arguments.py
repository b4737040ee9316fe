"""Parsing the command line.

Values stay text here, and `load_problem` validates them as it does those of a file. This module loads neither NumPy nor
MPI, so that `--help` answers at once.
"""

import argparse
import difflib
import importlib
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from parsem.errors import InputError
from parsem.run.options import ENGINES, Options

if TYPE_CHECKING:
    from parsem.problem.model import Problem

_COMMANDS = {
    "solve": ("parsem.cli.solve", "compute eigenvalues into a run folder, or resume one"),
    "plan": ("parsem.cli.plan", "show the method, unknowns, slices, memory and time; solve nothing"),
    "status": ("parsem.cli.status", "show what a run folder holds and what it lacks"),
    "slurm": ("parsem.cli.cluster.slurm", "write a SLURM script for a problem"),
    "doctor": ("parsem.cli.cluster.doctor", "check the installation and solve a small problem"),
}
_LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}
_PROBLEM_FLAGS: dict[str, dict[str, Any]] = {
    "potential": {
        "metavar": "V",
        "help": 'an expression in x, y, z and r, such as "x^2 + y^2" (default 0); or a grid of values: a .npy, HDF5 '
        """or CSV file, or a table such as '{ file = "v.npy", interpolation = "cubic" }'""",
    },
    "sigma": {
        **_LIST,
        "metavar": "S",
        "help": "Robin coefficients, or a range such as 0:2:0.1; inf is Dirichlet (default 0)",
    },
    "boundary": {
        **_LIST,
        "metavar": "PART=VALUE",
        "help": 'parts with their own condition, such as edge1=dirichlet or "top=sigma*(1+x^2)"',
    },
    "breakpoints": {**_LIST, "metavar": "X", "help": "where a 1D potential jumps"},
    "interfaces": {**_LIST, "metavar": "CURVE", "help": 'where V or sigma jumps or has a kink, such as "r = 0.3"'},
    "points": {**_LIST, "metavar": "X,Y[:WIDTH]", "help": "where V or sigma is singular or has a narrow feature"},
    "count": {"metavar": "N", "help": "the first N eigenvalues (default 100); up to 25 are also printed"},
    "indices": {**_LIST, "metavar": "I", "help": "or those from a first to a last index, counted from 1"},
    "interval": {**_LIST, "metavar": "L", "help": "or those between a low and a high value"},
    "tolerance": {"metavar": "T", "help": "the relative error allowed (default 1e-8)"},
    "eigenfunctions": {**_LIST, "metavar": "LIST", "help": "also store these eigenfunctions, such as 1-20,5000"},
    "method": {"help": "auto (default: the fastest that fits), exact, spectral, element or simplex"},
    "degree": {"metavar": "P", "help": "a fixed degree, with no refinement"},
    "partition": {"help": "auto (default), or paper: the paper's few elements"},
    "elements": {"metavar": "E", "help": "5 or 12, for the paper's disk"},
    "matrix": {"help": "auto (default), condensed or assembled"},
}
_SHORT_FLAGS = ("-o", "-q", "-h", "-n")
_EXAMPLE = """example:
  mpiexec -n 2 parsem solve l-shape --potential "x^2 + y^2" --sigma 0 1 --count 5000 -o runs/l-shape

PARSEM_ALONE=1 in the environment runs one process, whatever launcher is found.

exit codes: 0 done; 1 failed, or outside the tolerance; 2 bad input; 3 incomplete"""


class Parser(argparse.ArgumentParser):
    """An argument parser that raises InputError, so that a bad flag is reported like any other bad input."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Parse the words after `parsem`.

    Besides the flags, the result has `command`, the `module` that runs it, and the `petsc_options` that follow "--".
    """
    command, *words = argv or [""]
    if command.lower() not in _COMMANDS:
        _answer_without_command(command)
    command = command.lower()
    module, description = _COMMANDS[command]
    parser = Parser(prog=f"parsem {command}", description=description[0].upper() + description[1:] + ".")
    _add_arguments(command, parser)
    if module.startswith("parsem.cli.cluster"):
        importlib.import_module(module).add_arguments(parser)
    cut = words.index("--") if "--" in words else len(words)
    arguments, unknown = parser.parse_known_args(_with_minus_signs_hidden(words[:cut]))
    if unknown:
        flags = re.findall(r"--[\w-]+", parser.format_help())
        meant = "--count" if unknown[0] in ("-n", "-k", "--nev") else unknown[0].split("=")[0]
        parser.error(f"unknown argument {unknown[0]!r}{_suggestion(meant, flags)}")
    vars(arguments).update(command=command, module=module, petsc_options=tuple(words[cut + 1 :]))
    return arguments


def _answer_without_command(word: str) -> NoReturn:
    """Print the overall help or the version and exit, or refuse a word that is no command."""
    if word in ("-h", "--help", "help"):
        lines = "\n".join(f"  {name:8}{description}" for name, (_, description) in _COMMANDS.items())
        print(
            "usage: parsem COMMAND [arguments]\n\n"
            "Certified eigenvalues of -laplace(u) + V u = lambda u with du/dn + sigma u = 0.\n\n"
            f"commands:\n{lines}\n\n`parsem COMMAND --help` lists a command's flags; `parsem-post` reads the results."
            f"\n\n{_EXAMPLE}"
        )
    elif word == "--version":
        from parsem.store.versions import parsem_version

        print(f"parsem {parsem_version()}")
    else:
        cause = f"unknown command {word!r}{_suggestion(word, _COMMANDS)}" if word else "no command was given"
        raise InputError(f"{cause}. Give one of {', '.join(_COMMANDS)}, or see `parsem --help`.")
    raise SystemExit(0)


def _suggestion(word: str, known: Collection[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), list(known), 1)
    return f" (did you mean {nearest[0]}?)" if nearest else ""


def _add_arguments(command: str, parser: Parser) -> None:
    """Add the flags of a command. The cluster commands add their own as well."""
    if command in ("solve", "plan", "slurm"):
        add_problem_arguments(parser)
    if command in ("solve", "plan"):
        parser.epilog = _EXAMPLE if command == "solve" else None
        parser.usage = f"parsem {command} PROBLEM [flags] [-- PETSc options]"
        parser.add_argument("--shard", metavar="I/N", help="part I, from 0, of N independent jobs that fill one folder")
        parser.add_argument("-q", "--quiet", action="store_true", help="print no progress")
    if command == "plan":
        parser.add_argument("-n", "--ranks", metavar="N", help="plan for so many ranks (default: those started)")
        parser.add_argument("--plot", metavar="FILE", help="draw the elements and the named parts: PNG, PDF or SVG")
    if command == "status":
        parser.add_argument("run", metavar="RUN", help="a run folder")
    if command in ("plan", "status"):
        parser.add_argument("--json", action="store_true", help="print JSON")


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the problem and the flags that `solve`, `plan` and `slurm` share."""
    parser.add_argument("source", metavar="PROBLEM", help="a shape's name, a problem file or a mesh file")
    problem = parser.add_argument_group("the problem (flags override the file)")
    for name, settings in _PROBLEM_FLAGS.items():
        problem.add_argument(f"--{name}", type=str.strip, **settings)
    problem.add_argument(
        "--boundary-functions",
        action="store_const",
        const=True,
        help="in the plane, also store every eigenfunction's trace on the boundary",
    )
    problem.add_argument("--no-symmetry", action="store_true", help="do not solve mirror classes apart")
    run = parser.add_argument_group("the run")
    run.add_argument("-o", "--output", metavar="RUN", help="the run folder (default: runs/ and the problem's name)")
    run.add_argument("--engine", help="auto (default: SLEPc wherever it imports), slepc or embedded")
    run.add_argument("--group-size", metavar="G", help="ranks that share a slice (default: the fewest that hold it)")


def _with_minus_signs_hidden(words: Sequence[str]) -> list[str]:
    """Put a space before values such as -1e-3, -pi and -x^2, which argparse would otherwise take for flags."""
    result = []
    flag = ""
    for word in words:
        if word.startswith("--") or word in _SHORT_FLAGS:
            flag = word
        elif word.startswith("-") and flag.removeprefix("--") in (*_PROBLEM_FLAGS, "shard"):
            word = " " + word
        result.append(word)
    return result


def problem_from(arguments: argparse.Namespace) -> "Problem":
    """Return the problem that the source and the flags describe."""
    from parsem.run.checks import read_problem

    overrides = {name: getattr(arguments, name) for name in (*_PROBLEM_FLAGS, "boundary_functions")}
    return read_problem(arguments.source, symmetry=False if arguments.no_symmetry else None, **overrides)


def output_folder(arguments: argparse.Namespace) -> Path:
    """Return the run folder: that of -o, or by default runs/ and the name of the problem."""
    if arguments.output is None:
        return Path("runs", Path(arguments.source).stem)
    if not arguments.output.strip():
        raise InputError("-o is empty. Name a run folder.")
    return Path(arguments.output).expanduser()


def options_from(arguments: argparse.Namespace) -> Options:
    """Return the options of the run, which change no eigenvalue."""
    from parsem.problem.values import choice, integer

    return Options(
        output=output_folder(arguments),
        engine=choice(arguments.engine or "auto", ENGINES, "--engine"),
        group_size=None if arguments.group_size is None else integer(arguments.group_size, "--group-size"),
        shard=_shard(getattr(arguments, "shard", None)),
        petsc_options=arguments.petsc_options,
        progress=not getattr(arguments, "quiet", False),
    )


def _shard(text: str | None) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,6})\s*/\s*(\d{1,6})\s*", "0/1" if text is None else text)
    if match is None or int(match[1]) >= int(match[2]):
        raise InputError(f"--shard {str(text).strip()} is no shard. Give I/N with I from 0 to N - 1, such as 0/4.")
    return int(match[1]), int(match[2])


def solve_words(arguments: argparse.Namespace, without: Collection[str] = ()) -> list[str]:
    """Return the arguments of `add_problem_arguments` as words for `parsem solve`, but for those named in `without`."""
    words = [arguments.source]
    for name in (*_PROBLEM_FLAGS, "engine", "group_size"):
        if name not in without and (value := getattr(arguments, name)) is not None:
            words += [f"--{name.replace('_', '-')}", *(value if isinstance(value, list) else [value])]
    if arguments.boundary_functions:
        words.append("--boundary-functions")
    if arguments.no_symmetry:
        words.append("--no-symmetry")
    return words if "output" in without else [*words, "-o", str(output_folder(arguments))]
