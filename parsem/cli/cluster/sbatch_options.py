"""Read the options that the user adds to a batch script with `--sbatch`.

They cannot just be appended. Some exclude an option that parsem would write, as --mem excludes --mem-per-cpu, and some
change what the job must be planned for.
"""

import re
from collections.abc import Sequence

from parsem.cli.cluster import flags
from parsem.errors import InputError

# Options of sbatch, by their long names without the dashes. A switch, such as "exclusive", has the value None.
SbatchOptions = dict[str, str | None]

MEMORY_OPTIONS = ("mem", "mem-per-cpu", "mem-per-gpu")  # sbatch accepts only one of them
_LONG_NAMES = {
    "A": "account",
    "a": "array",
    "b": "begin",
    "C": "constraint",
    "c": "cpus-per-task",
    "D": "chdir",
    "d": "dependency",
    "e": "error",
    "G": "gpus",
    "H": "hold",
    "J": "job-name",
    "L": "licenses",
    "M": "clusters",
    "m": "distribution",
    "N": "nodes",
    "n": "ntasks",
    "o": "output",
    "p": "partition",
    "q": "qos",
    "t": "time",
    "w": "nodelist",
    "x": "exclude",
}
# A name, with or without dashes, and a value after "=" or spaces. A digit may follow a one-letter name directly: -N2.
_OPTION = re.compile(r"-{0,2}(?P<name>[A-Za-z](?=\d)|[A-Za-z][\w-]*)(?:\s*=\s*|\s+|(?=\d)|$)(?P<value>.*)")


def read_sbatch_options(texts: Sequence[str]) -> SbatchOptions:
    """Parse values such as "qos=long", "--exclusive", "-N 2" and "mem=8G --nodes=2". The last of one name wins."""
    options: SbatchOptions = {}
    for text in texts:
        for part in re.split(r"\s+(?=--[a-z]{2})", flags.one_line(text, "--sbatch")):
            name, value = _name_and_value(part)
            options[name] = value
    if "array" in options:
        raise InputError(
            "--sbatch array: the script must know what each task of an array solves. Use --array N for N shards, "
            "--array N%M to run at most M at a time, or --sweep."
        )
    memory = [name for name in MEMORY_OPTIONS if name in options]
    if len(memory) > 1:
        raise InputError(f"--sbatch {memory[0]} and --sbatch {memory[1]} exclude each other in SLURM. Give one.")
    return options


def _name_and_value(text: str) -> tuple[str, str | None]:
    match = _OPTION.fullmatch(text)
    if match is None:
        raise InputError(f"--sbatch {text}: give an option of sbatch, such as qos=long or exclusive.")
    name, value = match["name"], match["value"]
    if len(name) == 1:
        if name not in _LONG_NAMES:
            raise InputError(f"--sbatch {text}: give this option of sbatch by its long name.")
        name = _LONG_NAMES[name]
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        value = value[1:-1]  # the script quotes it again
    return name.lower().replace("_", "-"), value or None


def leading_count(options: SbatchOptions, name: str) -> int | None:
    """Return the number with which an option's value begins, such as the least of nodes=2-4, or None without it."""
    if name not in options:
        return None
    match = re.match(r"0*[1-9]\d{0,8}", options[name] or "")
    if match is None:
        raise InputError(f"--sbatch {name}={options[name] or ''}: give a whole number of 1 or more.")
    return int(match[0])
