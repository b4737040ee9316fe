"""`parsem plan`."""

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
from parsem.run.memory_need import size_text
from parsem.run.plan import Plan, plan_for
from parsem.run.progress import duration_text
from parsem.store.ranges import sigma_text

_MOST_RANKS = 1_000_000


def run(arguments: argparse.Namespace) -> None:
    started = start_world().size if launch() else None
    if not is_first_process():
        return
    options = options_from(arguments)
    ranks = (started or options.group_size or 1) if arguments.ranks is None else integer(arguments.ranks, "--ranks")
    if not 1 <= ranks <= _MOST_RANKS:
        raise InputError(f"--ranks {ranks} is out of range. Give 1 to {_MOST_RANKS:,}.")
    problem = problem_from(arguments)
    domain, samples = checked_domain(problem)
    name = choose_method(problem, domain)
    solver = build_solver(name, problem, domain, patches_for(name, problem, domain), engine_for(name, options.engine))
    plan = plan_for(problem, solver, samples, ranks, options.group_size, options.shard[1], None)
    mesh: dict[str, Any] = {}
    if name == "element":
        method: Any = solver.method
        mesh, outline = method.survey(plan.last)
        plan = replace(plan, unknowns=int(mesh.pop("unknowns", plan.unknowns)))
    if arguments.plot is not None:
        from parsem.cli.mesh_figure import bare_outline, draw

        title = f"{domain.shape}: method {name}" + (f", {plan.unknowns:,} unknowns" if plan.unknowns else "")
        path = Path(arguments.plot).expanduser()
        draw(outline if name == "element" else bare_outline(problem, domain), domain, title, path)
    if arguments.json:
        report = asdict(plan) | {"sigmas": list(map(repr, plan.sigmas)), "shape": domain.shape, "mesh": mesh}
        print(json.dumps(report, indent=2, default=lambda number: number.item()))
        return
    rows = {"domain": f"{domain.shape}, {domain.dimension}D, with parts {', '.join(domain.parts)}"}
    for label, text in (rows | _rows(plan, mesh, problem.indices is None)).items():
        print(f"{label:13}{text}")


def _rows(plan: Plan, mesh: dict[str, Any], guessed: bool) -> dict[str, str]:
    indices = f"about {plan.first}-{plan.last}, by Weyl's law," if guessed else f"{plan.first}-{plan.last}"
    memory = f"about {size_text(plan.memory_per_rank)} a rank, of {size_text(plan.memory_available)} here"
    if plan.memory_per_rank > plan.memory_available:
        memory += ": too much, so use a larger --group-size on more nodes"
    ranks = f"{plan.ranks} ranks in groups of {plan.group_size}" if plan.ranks > 1 else "1 rank"
    shards = f" for each of {plan.shards} shards" if plan.shards > 1 else ""
    rows = {
        "method": f"{plan.method} ({plan.summary})",
        "engine": plan.engine,
        "eigenvalues": f"{indices} for sigma = {', '.join(map(sigma_text, plan.sigmas))}",
        "unknowns": f"{plan.unknowns:,}",
        "mesh": ", ".join(f"{key} {value}" for key, value in mesh.items()),
        "slices": f"{plan.slices} for each sigma",
        "memory": memory,
        "time": f"about {duration_text(plan.seconds)} on {ranks}{shards} (estimated by a model)",
    }
    return {label: text for label, text in rows.items() if text}
