"""Which method solves a problem."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from parsem.errors import InputError
from parsem.geometry.domain import Domain, Patches
from parsem.methods.interface import Method
from parsem.problem.model import Problem
from parsem.run.checks import check_poles

if TYPE_CHECKING:
    from parsem.slicing.engines.protocol import Engine

METHODS = ("exact", "spectral", "element")  # fastest first


@dataclass(frozen=True)
class Solver:
    method: Method
    engine: "Engine | None"  # only elements need one

    @property
    def engine_name(self) -> str:
        return "none" if self.engine is None else self.engine.name

    @property
    def can_share(self) -> bool:
        """Whether several ranks can work on one slice."""
        return self.method.cooperative or self.engine_name == "slepc"


def choose_method(problem: Problem, domain: Domain, stored: str | None = None) -> str:
    """`stored` is the method of the run that is being resumed: `auto` keeps it, even where the count has grown."""
    asked = problem.discretization.method
    if asked == "auto":
        if stored in METHODS and _obstacle(stored, problem, domain) is None:
            return stored
        fitting = _fitting(problem, domain)
        if fitting[:2] == ["spectral", "element"]:
            from parsem.methods.separable.methods import beats_elements

            return "spectral" if beats_elements(problem, domain) else "element"
        if not fitting:
            reasons = "; ".join(f"{name}: {_obstacle(name, problem, domain)}" for name in METHODS)
            raise InputError(f"no method fits this problem ({reasons}). Leave out the setting that is in the way.")
        return fitting[0]
    if (reason := _obstacle(asked, problem, domain)) is not None:
        fitting = _fitting(problem, domain)
        cure = f"Methods that fit: {', '.join(fitting)}" if fitting else "No method fits with these settings"
        raise InputError(f"method {asked} does not fit this problem: {reason.rstrip('.')}. {cure}.")
    return asked


def _fitting(problem: Problem, domain: Domain) -> list[str]:
    return [name for name in METHODS if _obstacle(name, problem, domain) is None]


def _obstacle(name: str, problem: Problem, domain: Domain) -> str | None:
    choices = problem.discretization
    if name == "element":
        return "elements need a domain in 2D or 3D" if domain.dimension == 1 else None
    if choices.partition == "paper":
        return "partition = paper is a setting of elements"
    if choices.matrix != "auto":
        return f"matrix = {choices.matrix} is a setting of elements"
    if name == "exact" and choices.degree is not None:
        return "it has no degree to fix"
    from parsem.methods.separable.methods import obstacle

    return obstacle(name, problem, domain)


def patches_for(name: str, problem: Problem, domain: Domain) -> Patches | None:
    """The coarse mesh, if the method needs one. It also serves the last check of the potential."""
    patches = None
    if name == "element":
        from parsem.methods.element.coarse_mesh import coarse_patches

        patches = coarse_patches(problem, domain)
    check_poles(problem, domain, patches)
    return patches


def engine_for(method: str, name: str, petsc_options: tuple[str, ...] = ()) -> "Engine | None":
    if method != "element":
        return None
    from parsem.slicing.engines.protocol import choose_engine

    return choose_engine(name, petsc_options)


def build_solver(
    name: str, problem: Problem, domain: Domain, patches: Patches | None, engine: "Engine | None"
) -> Solver:
    """Local. It starts neither MPI nor PETSc."""
    if patches is None or engine is None:
        from parsem.methods.separable.methods import build

        return Solver(build(name, problem, domain), None)
    from parsem.methods.element.element_method import ElementMethod

    return Solver(ElementMethod(problem, domain, patches, engine), engine)
