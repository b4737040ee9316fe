"""`parsem plan`: show the method, unknowns, slices, memory and time of a run, without solving it."""

import argparse
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from parsem.cli.arguments import options_from, problem_from
from parsem.errors import InputError
from parsem.methods.choice import build_solver, choose_method, engine_for, patches_for
from parsem.parallel.launcher import is_first_process, launch
from parsem.parallel.world import start_world
from parsem.problem.values import integer
from parsem.run.checks import checked_domain
from parsem.run.memory_need import remedy, size_text
from parsem.run.plan import Plan, plan_for
from parsem.run.progress import duration_text
from parsem.store.ranges import sigma_text

_MOST_RANKS = 1_000_000


def run(arguments: argparse.Namespace) -> None:
    """Print the plan, and draw the mesh if asked. Under a launcher, only the first process does so."""
    started = start_world().size if launch() else None
    if not is_first_process():
        return
    options = options_from(arguments)
    ranks = _ranks(arguments.ranks, started or options.group_size or 1)
    problem = problem_from(arguments)
    domain, samples = checked_domain(problem)
    name = choose_method(problem, domain)
    patches = patches_for(name, problem, domain)
    solver = build_solver(name, problem, domain, patches, engine_for(name, options.engine))
    plan = plan_for(problem, domain, solver, samples, ranks, options.group_size, options.shard[1], None)
    cells = "" if patches is None else patches.note  # what became of a mesh file's cells
    mesh: dict[str, Any] = {}
    outline = None
    if solver.engine is not None:  # the method has a mesh; that of the last index is built, and its unknowns counted
        method: Any = solver.method
        mesh, outline = method.survey(plan.last)
        plan = replace(plan, unknowns=int(mesh.pop("unknowns", plan.unknowns)))
    if arguments.plot is not None:
        from parsem.cli.mesh_figure import bare_outline, draw  # Matplotlib is slow to load

        title = f"{domain.shape}: method {name}" + (f", {plan.unknowns:,} unknowns" if plan.unknowns else "")
        path = Path(arguments.plot).expanduser()
        draw(outline or bare_outline(problem, domain), domain, title, path)
    if arguments.json:
        extras = {"sigmas": list(map(repr, plan.sigmas)), "shape": domain.shape, "mesh": mesh, "cells": cells}
        print(json.dumps(asdict(plan) | extras, indent=2, default=lambda number: number.item()))
        return
    rows = {"domain": f"{domain.shape}, {domain.dimension}D, with parts {', '.join(domain.parts)}", "cells": cells}
    for label, text in (rows | _rows(plan, mesh, problem.indices is None, solver.can_share)).items():
        if text:
            print(f"{label:13}{text}")


def _ranks(given: str | None, default: int) -> int:
    """Return the number of ranks to plan for, from the text of `--ranks`."""
    ranks = default if given is None else integer(given, "--ranks")
    if not 1 <= ranks <= _MOST_RANKS:
        raise InputError(f"--ranks {ranks} is out of range. Give 1 to {_MOST_RANKS:,}.")
    return ranks


def _rows(plan: Plan, mesh: dict[str, Any], is_interval: bool, can_share: bool) -> dict[str, str]:
    """Return the text of each row of the plan, by its label."""
    indices = f"about {plan.first}-{plan.last}, by Weyl's law," if is_interval else f"{plan.first}-{plan.last}"
    memory = f"about {size_text(plan.memory_per_rank)} per rank, of {size_text(plan.memory_available)} here"
    if plan.memory_per_rank > plan.memory_available:
        memory += f": too much. {remedy(plan.memory_need, plan.memory_available, can_share)}."
    ranks = f"{plan.ranks} ranks in groups of {plan.group_size}" if plan.ranks > 1 else "1 rank"
    shards = f" for each of {plan.shards} shards" if plan.shards > 1 else ""
    return {
        "method": f"{plan.method} ({plan.summary})",
        "engine": plan.engine,
        "eigenvalues": f"{indices} for sigma = {', '.join(map(sigma_text, plan.sigmas))}",
        "unknowns": f"{plan.unknowns:,}",
        "mesh": ", ".join(f"{key} {value}" for key, value in mesh.items()),
        "slices": f"{plan.slices} per sigma",
        "memory": memory,
        "time": f"about {duration_text(plan.seconds)} on {ranks}{shards} (estimated by a model)",
    }
