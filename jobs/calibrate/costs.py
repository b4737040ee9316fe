"""Time a set of slices, and refit the time constants of each method's cost model. It only prints the new values.

    python -m jobs.calibrate.costs [element] [separable] [tensor] [--timings FILE]

Times are CPU seconds on one thread, and include a slice's set-up. Run it on an idle machine, and copy the new values
into the table that it names. The constants for memory and for numbers of unknowns are not refitted.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from jobs.calibrate.fitting import is_time, refit, worst_ratio
from parsem.arrays import Floats
from parsem.methods.choice import build_solver, engine_for, patches_for
from parsem.methods.element import element_method
from parsem.methods.element.sizing import element_cost, work_model
from parsem.methods.interface import Method
from parsem.methods.separable import separated_cost
from parsem.methods.tensor import tensor_sizing
from parsem.parallel.world import start_world
from parsem.run.checks import checked_domain, read_problem

SIGMA = 1.0


@dataclass(frozen=True)
class Workload:
    """One slice of one problem."""

    method: str
    shape: str
    first: int
    last: int
    settings: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        settings = "".join(f", {key} = {value}" for key, value in self.settings.items())
        return f"{self.method}, {self.shape}, {self.first}-{self.last}{settings}"

    def builder(self) -> Callable[[], Method]:
        """Return a function that builds the method. What a run does once, such as the coarse mesh, is done here."""
        indices = (self.first, self.last)
        problem = read_problem(self.shape, method=self.method, sigma=SIGMA, indices=indices, **self.settings)
        domain = checked_domain(problem)[0]
        patches, engine = patches_for(self.method, problem, domain), engine_for(self.method, "auto")
        if engine is not None:
            engine.start(start_world())
        return lambda: build_solver(self.method, problem, domain, patches, engine).method

    def seconds(self) -> float:
        """Return the CPU time to build the method and solve the slice."""
        build, started = self.builder(), time.process_time()
        list(build().solve([SIGMA], self.first, self.last, start_world()))
        return time.process_time() - started


@dataclass(frozen=True)
class CostTable:
    """A dataclass of constants in parsem, and slices that between them depend on its times."""

    module: ModuleType
    name: str
    factors: tuple[str, ...]  # the pure numbers that are refitted, besides the constants in seconds
    workloads: Sequence[Workload]

    @property
    def constants(self) -> dict[str, float]:
        every = asdict(getattr(self.module, self.name))
        return {name: every[name] for name in (*filter(is_time, every), *self.factors)}

    def modelled(self, methods: Sequence[Method], constants: Mapping[str, float]) -> Floats:
        """Return the seconds that parsem's own model gives each workload while these constants stand in its table."""
        trial = replace(getattr(self.module, self.name), **constants)
        if self.module is work_model:  # its table is a default argument, which was bound at import
            patch: Any = mock.patch.object(
                element_method, "slice_cost", partial(element_cost.slice_cost, constants=trial)
            )
        else:
            patch = mock.patch.object(self.module, self.name, trial)
        with patch:
            costs = [method.cost(each.first, each.last) for method, each in zip(methods, self.workloads, strict=True)]
        return np.array([cost.seconds + cost.setup_seconds for cost in costs])


_element, _exact, _spectral = (partial(Workload, method) for method in ("element", "exact", "spectral"))

TABLES = {
    "element": CostTable(
        work_model,
        "FITTED_COSTS",
        ("overhead_eigenvalues", "assembled_slowdown"),
        (
            _element("square", 1, 10),
            _element("square", 2001, 2100),
            _element("disk", 1, 50),
            _element("disk", 2001, 2250),
            _element("l-shape", 1, 10),
            _element("l-shape", 1001, 1250),
            _element("mushroom", 501, 600, {"potential": "x^2 + y^2"}),
            _element("triangle", 1001, 1010),
            _element("quarter-stadium", 2001, 2100),
            _element("quarter-stadium", 4001, 4500, {"potential": "x^2 + y^2"}),
            _element("quarter-stadium", 40_001, 40_100),
            _element("square", 100_001, 100_100, {"symmetry": False}),
            _element("mushroom", 4001, 4500, {"potential": "x^2 + y^2"}),
            _element("disk", 4001, 4500, {"symmetry": False}),
            _element("quarter-stadium", 201, 250, {"matrix": "assembled"}),
            _element("triangle", 1, 50, {"partition": "paper", "degree": 44}),
            _element("triangle", 1, 50, {"partition": "paper", "degree": 60}),  # large enough for block Lanczos
            _element("cube", 1, 100),
            _element("cube", 401, 500),
            _element("ball", 101, 200, {"potential": "x*y*z + x"}),
            _element("cylinder", 1, 20, {"tolerance": 1e-6}),
            _element("ball", 1, 100, {"tolerance": 1e-6}),
        ),
    ),
    "separable": CostTable(
        separated_cost,
        "RATES",
        (),
        (
            _exact("square", 1, 500),
            _exact("interval", 1, 100_000),
            _exact("cube", 1, 100_000),
            _exact("disk", 1, 20_000),
            _exact("ball", 1, 100_000),
            _spectral("interval", 1, 20, {"potential": "x^2"}),
            _spectral("interval", 1001, 1500, {"potential": "x^2"}),
            _spectral("interval", 1, 50, {"potential": "floor(100*x)"}),
            _spectral("interval", 1, 200, {"potential": "x^2", "degree": 1500}),
            _spectral("square", 1, 50_000, {"potential": "x^2 + y^2"}),
            _spectral("disk", 1, 5000, {"potential": "r^2"}),
            _spectral("disk", 20_001, 20_500, {"potential": "r^2"}),
            _spectral("ball", 1, 20_000, {"potential": "r^2"}),
        ),
    ),
    "tensor": CostTable(
        tensor_sizing,
        "RATES",
        ("refinement_factor",),
        (
            _spectral("square", 1, 10, {"potential": "x*y"}),
            _spectral("square", 1, 500, {"potential": "x*y"}),
            _spectral("square", 3001, 3500, {"potential": "sin(x*y)"}),
            _spectral("square", 501, 1000, {"potential": "300*x*y"}),
            _spectral("square", 1, 100, {"potential": "2000*sin(3*x*y)"}),
            _spectral("square", 1, 20, {"potential": "5000*((x - 0.5)^2 + (x - y)^2)"}),
            _spectral("cube", 1, 100, {"potential": "x*y*z/30"}),
        ),
    ),
}


def measure(workloads: Sequence[Workload], log: Path | None) -> Floats:
    """Return each workload's seconds. Those in the JSON file `log` are reused, and new ones are added to it."""
    known = json.loads(log.read_text()) if log and log.exists() else {}
    if missing := [workload for workload in workloads if str(workload) not in known]:
        workloads[0].seconds()  # the first slice pays for the imports
    for workload in missing:
        known[str(workload)] = workload.seconds()
        print(f"{known[str(workload)]:6.2f} s  {workload}", file=sys.stderr, flush=True)
        if log:
            log.write_text(json.dumps(known, indent=1))
    return np.array([known[str(workload)] for workload in workloads])


def report(table: CostTable, measured: Floats) -> str:
    """Refit a table to the seconds of its workloads, and return the outcome in Markdown."""
    methods = [workload.builder()() for workload in table.workloads]
    model, old = partial(table.modelled, methods), table.constants
    fit = refit(model, old, measured)
    before, after = model(old), model(fit.constants)
    lines = [f"## {table.name} in {table.module.__name__}\n"]
    lines.append("| slice | measured s | old model s | new model s |\n|---|---|---|---|")
    for workload, *times in zip(table.workloads, measured, before, after, strict=True):
        lines.append(f"| {workload} | {' | '.join(f'{each:.3g}' for each in times)} |")
    lines.append("\n| constant | old | new | largest share of a time |\n|---|---|---|---|")
    lines += [f"| {name} | {old[name]:.2g} | {fit.constants[name]:.2g} | {fit.influence[name]:.0%} |" for name in old]
    worst = [worst_ratio(modelled, measured) for modelled in (before, after)]
    lines.append(f"\nWorst ratio of model to measurement, either way: {worst[0]:.2f} before, {worst[1]:.2f} after.\n")
    return "\n".join(lines)


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="METHOD", help=f"of {', '.join(TABLES)}; by default all")
    parser.add_argument("--timings", type=Path, help="a JSON file that keeps the timings, to resume or to fit again")
    arguments = parser.parse_args(words)
    names = arguments.tables or list(TABLES)
    if unknown := [name for name in names if name not in TABLES]:
        parser.error(f"unknown method {unknown[0]!r}. The methods are {', '.join(TABLES)}.")
    if start_world().size > 1:
        parser.error("the costs are those of one core. Start it without mpiexec.")
    with threadpool_limits(1):
        for name in names:
            print(report(TABLES[name], measure(TABLES[name].workloads, arguments.timings)), flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
