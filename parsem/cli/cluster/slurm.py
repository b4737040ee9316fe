"""`parsem slurm`: check a problem, plan its run, and write a batch script for it. Nothing is submitted."""

import argparse
import json
import math
import shlex
import sys
import zlib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from parsem.cli.arguments import options_from, output_folder, problem_from, solve_words
from parsem.cli.cluster import flags
from parsem.cli.cluster.job_arrays import ArrayTask, shard_of, shards_that_fit
from parsem.cli.cluster.sbatch_options import MEMORY_OPTIONS, SbatchOptions, leading_count, read_sbatch_options
from parsem.cli.cluster.script import REQUEUES, WARNING_SECONDS, BatchScript
from parsem.errors import InputError
from parsem.messages import say
from parsem.parallel.runtime import has_mpi4py, has_prebuilt_wheel

if TYPE_CHECKING:
    from parsem.cli.cluster.resources import ResourceChoices, Resources

_SHORTEST_MINUTES = WARNING_SECONDS // 60 + 2  # SLURM may send its warning a minute early, and work needs another
_LONGEST_DEFAULT_MINUTES = 24 * 60  # most sites allow a day; a longer run requeues
# Bounds that only catch typing errors.
_MOST_SHARDS = 100_000
_MOST_TASKS = 1_000_000
_MOST_REQUEUES = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's own flags to those of the problem."""
    parser.usage = "parsem slurm PROBLEM [flags] [-- PETSc options] > job.sbatch"
    job = parser.add_argument_group("the job (tasks, memory and time come from the plan unless given)")
    job.add_argument("--script", metavar="FILE", help="write the script here, not to standard output")
    job.add_argument("--account", help="the account to charge")
    job.add_argument("--queue", help="SLURM's partition; so is any --partition but auto and paper")
    job.add_argument("--launcher", help='such as "srun --mpi=pmix" or mpiexec (default: srun)')
    job.add_argument("--module", dest="modules", nargs="+", action="extend", default=[], metavar="NAME", help="to load")
    job.add_argument("--setup", action="append", default=[], metavar="LINE", help="a shell line to run first")
    job.add_argument("--sbatch", action="append", default=[], metavar="OPTION", help="one more, such as qos=long")
    job.add_argument("-n", "--tasks", "--ntasks", "--ranks", metavar="N", help="MPI ranks of each job")
    job.add_argument("--mem", "--mem-per-cpu", metavar="SIZE", help="the memory of one task, such as 4G")
    job.add_argument("--time", help="the time limit: minutes, HH:MM:SS or D-HH:MM:SS")
    job.add_argument("--array", "--shards", metavar="N", help="an array of N shards; N%%M runs M at a time")
    job.add_argument("--sweep", action="store_true", help="an array with a job for each sigma")
    job.add_argument("--requeues", metavar="N", help=f"times to requeue at the limit (default: {REQUEUES} or more)")
    job.add_argument("--shard-of-task", action="store_true", help="inside an array: print this task's I/N, no script")
    job.add_argument("-q", "--quiet", action="store_true", help=argparse.SUPPRESS)  # shards.sbatch passes it on


def run(arguments: argparse.Namespace) -> None:
    """Print the script, or write it to the file of --script."""
    if arguments.shard_of_task:
        _print_shard_of_task(arguments)
    elif arguments.script is None:
        print(_batch_script(arguments).text(), end="")
    else:
        _write(_batch_script(arguments).text(), Path(arguments.script).expanduser())


def _print_shard_of_task(arguments: argparse.Namespace) -> None:
    """Print the shard I/N that this task of an array must solve, or nothing if it has none."""
    task = ArrayTask.from_environment()
    problem_from(arguments)  # bad input must leave no folder behind
    request = json.dumps(solve_words(arguments, without=("engine", "group_size", "output")))
    shard = shard_of(task, output_folder(arguments), f"{zlib.crc32(request.encode()):08x}")
    if shard is not None:
        print(*shard, sep="/")


def _write(script: str, path: Path) -> None:
    """Write the script, replacing nothing but an empty file or another batch script."""
    try:
        if path.is_file() and (content := path.read_bytes()) and b"\n#SBATCH" not in content:
            raise InputError(f"--script {path} exists and is not a batch script. Name another file.")
        path.write_text(script, encoding="utf-8", newline="\n")
    except OSError as fault:
        raise InputError(f"--script {path} cannot be written: {fault.strerror}. Name another file.") from None
    say(f"submit it with: sbatch {shlex.quote(str(path))}")


def _batch_script(arguments: argparse.Namespace) -> BatchScript:
    """Check the arguments, plan the run, and put the script together."""
    from parsem.cli.cluster.resources import resources_for  # these load NumPy
    from parsem.problem.reading import PARTITIONS

    # --partition names a mesh for parsem and a queue for SLURM.
    if arguments.queue is None and (arguments.partition or "auto").lower() not in PARTITIONS:
        arguments.queue, arguments.partition = arguments.partition, None
    problem, options = problem_from(arguments), options_from(arguments)
    extra = read_sbatch_options(arguments.sbatch)
    chosen = _resource_choices(arguments, extra)
    if not has_mpi4py() and max(chosen.tasks or 1, options.group_size or 1) > 1:
        raise InputError("a job of several tasks needs mpi4py, which is not installed. Install it, or use --array N.")
    sweep = [repr(sigma) for sigma in problem.sigmas] if arguments.sweep else []
    shards, most_at_once = _array_size(arguments.array, len(sweep))

    problem_of_one_job = replace(problem, sigmas=problem.sigmas[:1]) if sweep else problem
    resources = resources_for(problem_of_one_job, options, shards, chosen, has_mpi4py())
    minutes = _chosen_minutes(arguments, extra) or min(resources.minutes, _LONGEST_DEFAULT_MINUTES)
    requeues = flags.whole_number(arguments.requeues, "--requeues", 0, _MOST_REQUEUES)
    if requeues is None:
        requeues = max(REQUEUES, resources.minutes // minutes)
    modules = " ".join(arguments.modules).split()
    return BatchScript(
        command=[sys.executable, "-m", "parsem", "solve"],
        words=_solver_words(arguments, options.group_size, resources),
        folder=str(Path.cwd()),
        options=_sbatch_options(arguments, resources, minutes, extra),
        launcher=_launcher(arguments.launcher, resources.plan.ranks),
        preamble=[f"module load {shlex.quote(name)} || exit 1" for name in modules] + arguments.setup,
        notes=_notes(resources),
        shards=shards,
        sweep=sweep,
        most_at_once=most_at_once,
        requeues=0 if "no-requeue" in extra else requeues,
    )


def _resource_choices(arguments: argparse.Namespace, extra: SbatchOptions) -> "ResourceChoices":
    """Collect what the user fixed, by this command's flags or by --sbatch, which has the last word."""
    from parsem.cli.cluster.resources import ResourceChoices

    tasks = flags.whole_number(arguments.tasks, "--tasks", 1, _MOST_TASKS)
    task_mebibytes = None if arguments.mem is None else flags.mebibytes(arguments.mem)
    node_mebibytes = None
    if "mem-per-cpu" in extra:
        per_cpu = flags.mebibytes(extra["mem-per-cpu"] or "", "--sbatch mem-per-cpu")
        extra["mem-per-cpu"] = f"{per_cpu}M"  # sbatch does not read fractions, such as 1.5G
        task_mebibytes = per_cpu * (leading_count(extra, "cpus-per-task") or 1)
    elif "mem" in extra and extra["mem"] != "0":  # 0 asks for all of a node's memory
        node_mebibytes = flags.mebibytes(extra["mem"] or "", "--sbatch mem")
        extra["mem"] = f"{node_mebibytes}M"
    return ResourceChoices(
        tasks=leading_count(extra, "ntasks") or tasks,
        task_mebibytes=task_mebibytes,
        node_mebibytes=node_mebibytes,
        nodes=leading_count(extra, "nodes"),
        tasks_per_node=leading_count(extra, "ntasks-per-node"),
    )


def _array_size(text: str | None, sigmas: int) -> tuple[int, int | None]:
    """Return the number of shards and the most tasks to run at once, from --array N or --array N%M."""
    size, percent, throttle = ("1" if text is None else text).partition("%")
    shards = flags.whole_number(size, "--array", 1, _MOST_SHARDS) or 1
    most_at_once = flags.whole_number(throttle if percent else None, f"--array {size}%", 1, _MOST_SHARDS)
    if shards > 1 or sigmas:
        shards = shards_that_fit(shards, max(sigmas, 1))
    return shards, most_at_once


def _chosen_minutes(arguments: argparse.Namespace, extra: SbatchOptions) -> int | None:
    """Return the user's time limit, or None if there is none or if --sbatch asks for unlimited time."""
    flag, text = ("--sbatch time", extra["time"] or "") if "time" in extra else ("--time", arguments.time)
    if text is None or ("time" in extra and text.lower() in ("0", "-1", "unlimited", "infinite")):
        return None
    minutes = math.ceil(flags.seconds(text, flag) / 60)
    if minutes < _SHORTEST_MINUTES:
        raise InputError(
            f"{flag} {text} leaves no time before the warning, which comes {WARNING_SECONDS} s ahead of the limit. "
            f"Give at least {_SHORTEST_MINUTES} minutes."
        )
    return minutes


def _solver_words(arguments: argparse.Namespace, group_size: int | None, resources: "Resources") -> list[str]:
    """Return the arguments of `parsem solve`. The group size is fixed, since the memory was chosen for it."""
    plan = resources.plan
    words = solve_words(arguments, without=("group_size", "sigma") if arguments.sweep else ("group_size",))
    if group_size or (plan.group_size > 1 and not plan.cooperative):
        words += ["--group-size", str(group_size or plan.group_size)]
    if arguments.petsc_options:
        words += ["--", *arguments.petsc_options]
    return words


def _sbatch_options(
    arguments: argparse.Namespace, resources: "Resources", minutes: int, extra: SbatchOptions
) -> SbatchOptions:
    """Return the job's name, site and resources. The user's `extra` options replace those that they clash with."""
    name = "".join(letter if letter.isalnum() else "-" for letter in output_folder(arguments).name)
    options: SbatchOptions = {"job-name": f"parsem-{name}"}
    for option, value in (("account", arguments.account), ("partition", arguments.queue)):
        if value is not None:
            options[option] = flags.one_line(value, f"--{option}")
    options["ntasks"] = str(resources.plan.ranks)
    if not any(option in extra for option in MEMORY_OPTIONS):
        options["mem-per-cpu"] = f"{resources.task_mebibytes}M"
    options["time"] = flags.time_limit_text(minutes)
    return options | extra


def _launcher(given: str | None, tasks: int) -> list[str]:
    """Return the words that start the ranks. One task needs no launcher."""
    if given is not None:
        return flags.words(given, "--launcher")
    if tasks == 1:
        return []
    # The prebuilt wheel's MPICH speaks PMI-2, whatever the site's default is.
    return ["srun", "--mpi=pmi2"] if has_prebuilt_wheel() else ["srun"]


def _notes(resources: "Resources") -> list[str]:
    """Return the comments that open the script."""
    from parsem.run.memory_need import size_text
    from parsem.run.progress import duration_text

    plan = resources.plan
    return [
        f"Method {plan.method}, eigenvalues {plan.first}-{plan.last}. Submitting this again resumes the run.",
        f"Estimated for each job: {duration_text(plan.seconds)}, and {size_text(plan.memory_per_rank)} per task.",
    ]
