"""`parsem slurm`: a batch script for one problem."""

import argparse
import importlib.util
import math
import shlex
import sys
from dataclasses import replace
from pathlib import Path

from parsem.cli.arguments import options_from, output_folder, problem_from, solve_words
from parsem.cli.cluster import flags
from parsem.cli.cluster.script import REQUEUES, WARNING_SECONDS, Job, render
from parsem.errors import InputError
from parsem.messages import say

_SHORTEST_MINUTES = WARNING_SECONDS // 60 + 2  # SLURM may send its warning a minute early
_LONGEST_MINUTES = 24 * 60  # most sites allow a day; a longer run requeues


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
    job.add_argument("--array", "--shards", metavar="N", help="an array of N shards")
    job.add_argument("--sweep", action="store_true", help="an array with a job for each sigma")
    job.add_argument("--requeues", metavar="N", help=f"times to requeue at the limit (default: {REQUEUES} or more)")


def run(arguments: argparse.Namespace) -> None:
    script = render(_job(arguments))
    if arguments.script is None:
        print(script, end="")
        return
    path = Path(arguments.script).expanduser()
    try:
        if path.is_file() and not _is_batch_script(path.read_bytes()):
            raise InputError(f"--script {path} exists and is not a batch script. Name another file.")
        path.write_text(script, encoding="utf-8")
    except OSError as fault:
        raise InputError(f"--script {path} cannot be written: {fault.strerror}. Name another file.") from None
    say(f"submit it with: sbatch {shlex.quote(str(path))}")


def _is_batch_script(content: bytes) -> bool:
    return not content or b"\n#SBATCH" in content


def _job(arguments: argparse.Namespace) -> Job:
    from parsem.cli.cluster.resources import resources_for  # these load NumPy, which --help must not wait for
    from parsem.problem.reading import PARTITIONS
    from parsem.run.memory_need import size_text
    from parsem.run.progress import duration_text

    if arguments.queue is None and (arguments.partition or "auto").lower() not in PARTITIONS:
        arguments.queue, arguments.partition = arguments.partition, None
    problem, options = problem_from(arguments), options_from(arguments)
    shards = flags.whole(arguments.array, "--array", 1, 100_000) or 1
    tasks = flags.whole(arguments.tasks, "--tasks", 1, 1_000_000)
    requeues = flags.whole(arguments.requeues, "--requeues", 0, 1000)
    has_mpi = importlib.util.find_spec("mpi4py") is not None
    if not has_mpi and max(tasks or 1, options.group_size or 1) > 1:
        raise InputError("a job of several tasks needs mpi4py, which is not installed. Install it, or use --array N.")
    each = replace(problem, sigmas=problem.sigmas[:1]) if arguments.sweep else problem
    mebibytes = None if arguments.mem is None else flags.mebibytes(arguments.mem)
    resources = resources_for(each, options, shards, tasks, mebibytes, has_mpi)
    plan = resources.plan

    words = solve_words(arguments, without=("group_size", "sigma") if arguments.sweep else ("group_size",))
    if options.group_size or (plan.group_size > 1 and not plan.cooperative):
        words += ["--group-size", str(options.group_size or plan.group_size)]
    if arguments.petsc_options:
        words += ["--", *arguments.petsc_options]
    modules = " ".join(arguments.modules).split()
    minutes = min(resources.minutes, _LONGEST_MINUTES) if arguments.time is None else _minutes(arguments.time)
    return Job(
        command=[sys.executable, "-m", "parsem", "solve"],
        words=words,
        folder=str(Path.cwd()),
        directives=_directives(arguments, plan.ranks, resources.mebibytes, minutes),
        launcher=_launcher(arguments.launcher, plan.ranks),
        preamble=[f"module load {shlex.quote(name)} || exit 1" for name in modules] + arguments.setup,
        notes=[
            f"Method {plan.method}, eigenvalues {plan.first}-{plan.last}. Submitting this again resumes the run.",
            f"Estimated for each job: {duration_text(plan.seconds)}, and {size_text(plan.memory_per_rank)} a task.",
        ],
        shards=shards,
        sweep=[repr(sigma) for sigma in problem.sigmas] if arguments.sweep else (),
        requeues=max(REQUEUES, resources.minutes // minutes) if requeues is None else requeues,
    )


def _minutes(time: str) -> int:
    minutes = math.ceil(flags.seconds(time) / 60)
    if minutes < _SHORTEST_MINUTES:
        raise InputError(
            f"--time {time} leaves no time before the warning, which comes {WARNING_SECONDS} s ahead of the limit. "
            f"Give at least {_SHORTEST_MINUTES} minutes."
        )
    return minutes


def _directives(arguments: argparse.Namespace, tasks: int, mebibytes: int, minutes: int) -> list[str]:
    name = "".join(letter if letter.isalnum() else "-" for letter in output_folder(arguments).name)
    site = {"--account": arguments.account, "--partition": arguments.queue}
    return [
        f"--job-name=parsem-{name}",
        *(f"{flag}={flags.one_line(value, flag)}" for flag, value in site.items() if value is not None),
        f"--ntasks={tasks}",
        f"--mem-per-cpu={mebibytes}M",
        f"--time={flags.clock(minutes)}",
        *("--" + flags.one_line(option, "--sbatch").lstrip("-") for option in arguments.sbatch),
    ]


def _launcher(given: str | None, tasks: int) -> list[str]:
    if given is not None:
        return flags.words(given, "--launcher")
    if tasks == 1:
        return []
    # The prebuilt wheel's MPICH knows nothing of the site's default.
    return ["srun", "--mpi=pmi2"] if importlib.util.find_spec("dolfinx_solver") else ["srun"]
