"""The Python interface: `solve` and `matrices`."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsem.errors import InputError
from parsem.methods.choice import build_solver, choose_method, engine_for, patches_for
from parsem.parallel.error_handler import CollectiveErrorHandler
from parsem.parallel.mpi_team import MpiTeam
from parsem.parallel.team import Team
from parsem.parallel.world import on_every_rank, on_first_rank, start_world
from parsem.problem.model import Problem
from parsem.problem.reading import KEYWORDS, Source
from parsem.problem.sigma_ranges import is_range
from parsem.problem.values import boolean, check_keys, choice, integer, is_list
from parsem.run.checks import checked_domain, read_problem
from parsem.run.job import execute
from parsem.run.options import ENGINES, Options
from parsem.run.outcome import Spectrum
from parsem.run.plan import expected_indices
from parsem.run.preparation import prepare

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = ["AccuracyWarning", "Spectrum", "matrices", "solve"]

Number = float | str  # text is a constant expression, such as "pi/5"
Coefficient = float | str | Callable[..., Any]  # a number, an expression, or a function of the coordinates


class AccuracyWarning(UserWarning):
    """Some eigenvalues miss the tolerance. They are returned all the same, and `Spectrum.good` is false for them.

    Examples
    --------
    To make it an exception:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", parsem.AccuracyWarning)
    ...     try:
    ...         parsem.solve("interval", degree=10, count=10)
    ...     except parsem.AccuracyWarning:
    ...         print("degree 10 is too low")
    degree 10 is too low
    """


def solve(
    source: "Source",
    *,
    potential: "Coefficient | ArrayLike | os.PathLike[str] | Mapping[str, Any] | None" = None,
    sigma: "Number | Sequence[Number] | ArrayLike | None" = None,
    boundary: "Mapping[str, Coefficient] | Sequence[str] | None" = None,
    breakpoints: "Number | Sequence[Number] | None" = None,
    interfaces: "Coefficient | Sequence[Coefficient] | None" = None,
    points: "Sequence[Any] | ArrayLike | None" = None,
    count: int | str | None = None,
    indices: Sequence[int] | str | None = None,
    interval: "Sequence[Number] | None" = None,
    tolerance: "Number | None" = None,
    eigenfunctions: int | str | Sequence[int | str] | None = None,
    boundary_functions: bool | None = None,
    method: str | None = None,
    degree: int | str | None = None,
    partition: str | None = None,
    elements: int | None = None,
    matrix: str | None = None,
    symmetry: bool | None = None,
    output: str | os.PathLike[str] | None = None,
    engine: str = "auto",
    group_size: int | None = None,
    petsc_options: str | Sequence[str] = (),
    progress: bool = False,
    comm: Any = None,
    **unknown: object,
) -> Any:  # a Spectrum or a dict of them, which may depend on the file that `source` names
    """Compute eigenvalues of −Δu + Vu = λu in a domain, with ∂u/∂n + σu = 0 on its boundary.

    The keywords from `potential` to `symmetry` are the keys of a problem file, and override those of `source`. None
    means not given: the file's value applies, or else the default below.

    Parameters
    ----------
    source : str, path or dict
        The name of a shape, such as "disk" or "l-shape"; a problem file; a mesh file; or a dict, which is either the
        [domain] table, such as ``{"shape": "annulus", "radii": [1, 3]}``, or all the tables of a problem file.
    potential : float, str, callable, array, path or dict, default 0
        V, as a number; an expression in x, y, z and r; a function with one argument per dimension; or values on a
        grid. A grid is an array with ``V[i, j]`` in the i-th cell along x and the j-th along y of the domain's
        bounding box, or the name of a .npy, .npz, HDF5 or CSV file. A dict says more: ``values`` or ``file``;
        ``interpolation``, which is "constant", "linear" or "cubic"; ``bounds``, or the coordinates ``x``, ``y`` and
        ``z``; ``axes``, such as "yx"; and ``dataset``.
    sigma : float, str or a list of them, default 0
        The Robin coefficient. 0 or "neumann" is Neumann, and ``math.inf`` or "dirichlet" is Dirichlet. A range
        is "FIRST:LAST:STEP", such as "0:2:0.1", and includes both ends.
    boundary : dict, optional
        The named parts of the boundary that have a condition of their own: "dirichlet", "neumann", a number, or an
        expression or function for σ(x). An expression may use ``sigma``, as in ``{"bottom": "sigma * (1 + x^2)"}``.
    breakpoints : list of float, optional
        On an interval, the points where V jumps or has a kink.
    interfaces : list of str or callable, optional
        The curves or surfaces where V or σ(x) jumps or has a kink. Each is an equation, such as "r = 0.3", or an
        expression or function that changes sign there. Only a Python function needs them.
    points : list, optional
        The places where V or σ(x) is singular, each a position such as ``(0.1, 0.2)``, or has a narrow feature, each
        ``{"position": (0.1, 0.2), "width": 1e-3}``. Only a Python function needs them.
    count : int, default 100
        Compute the lowest so many eigenvalues, counted with multiplicity.
    indices : (int, int), optional
        In place of `count`: the first and the last index, counted from 1.
    interval : (float, float), optional
        In place of `count`: all the eigenvalues from a low to a high value.
    tolerance : float, default 1e-8
        The bound on abs(computed − true) / max(abs(λ), 1/diameter²).
    eigenfunctions : str or list of int, optional
        The indices whose eigenfunctions are kept for `Spectrum.eigenfunction`, such as [1, 2], "1-20,5000" or "all".
    boundary_functions : bool, default False
        On a plane domain, keep every eigenfunction's trace on the boundary, for `Spectrum.boundary_functions`.
    method : {"auto", "exact", "spectral", "element", "simplex"}, default "auto"
        "auto" takes the fastest that applies.
    degree : int, optional
        A fixed polynomial degree. Nothing is then refined, and eigenvalues that miss the tolerance are marked.
    partition : {"auto", "paper"}, default "auto"
        "paper" takes the paper's few elements, neither subdivided nor graded. It needs `degree`.
    elements : {5, 12}, default 5
        The number of elements of the disk, with ``partition="paper"``.
    matrix : {"auto", "condensed", "assembled"}, default "auto"
        Whether elements solve with the statically condensed or the fully assembled matrix.
    symmetry : bool, default True
        Solve each symmetry class on its own, where the problem has mirror symmetries.
    output : str or path, optional
        A run folder to store the results in, or to resume from. Without it nothing is written.
    engine : {"auto", "slepc", "embedded"}, default "auto"
        The eigensolver of the element method. "auto" takes SLEPc if it is installed.
    group_size : int, optional
        The number of MPI ranks that share one slice of the spectrum; by default the fewest whose memory holds it.
    petsc_options : str or list of str, optional
        Options for PETSc and SLEPc, which read them once per process.
    progress : bool, default False
        Print the progress to standard error.
    comm : mpi4py.MPI.Comm, optional
        The ranks that work together; by default all that the launcher started. Each must make the same call, and
        each gets the same result.
    **unknown
        Any other keyword raises InputError, which suggests the nearest valid one.

    Returns
    -------
    Spectrum or dict of Spectrum
        The eigenvalues with their error estimates. If `sigma` is a list or a range, or the file has several, a dict
        by σ, with ``math.inf`` for Dirichlet.

    Raises
    ------
    InputError
        If the input is invalid, or `output` holds the run of another problem.
    IncompleteError
        If some eigenvalues are missing at the end.
    ParsemError
        If the computation fails.

    Warns
    -----
    AccuracyWarning
        If some eigenvalues miss the tolerance.

    Notes
    -----
    An expression is analysed, so its jumps, poles and narrow wells are found whatever their width. A Python function
    can only be sampled: declare such features of it with `interfaces` and `points`.

    Examples
    --------
    The harmonic oscillator, whose eigenvalues are 1, 3, 5, ...:

    >>> line = {"shape": "interval", "bounds": [-10, 10]}
    >>> spectrum = parsem.solve(line, potential=lambda x: x**2, count=3)
    >>> print(spectrum.eigenvalues.round(7), spectrum.good.all())
    [1. 3. 5.] True

    The gaps between the Robin and the Neumann eigenvalues of the disk:

    >>> spectra = parsem.solve("disk", sigma=[0, 1], count=3)
    >>> print((spectra[1].eigenvalues - spectra[0].eigenvalues).round(4))
    [1.577  2.3932 2.3932]
    """
    settings = _settings(locals())
    world = _world(comm)
    handler = CollectiveErrorHandler(world)
    with handler.watching():
        problem = on_every_rank(world, lambda: _problem(solve, source, settings, unknown))
        options = Options(
            output=None if output is None else Path(output).expanduser(),
            engine=choice(engine, ENGINES, "engine"),
            group_size=None if group_size is None else integer(group_size, "group_size"),
            petsc_options=tuple(petsc_options.split() if isinstance(petsc_options, str) else map(str, petsc_options)),
            progress=progress,
        )
        job = prepare(problem, options, world)
        if job.store is not None:
            handler.tidy = job.store.tidy
        outcome = execute(job, options, world)
    if outcome.shortfall:
        warnings.warn(outcome.shortfall, AccuracyWarning, stacklevel=2)
    if len(outcome.spectra) == 1 and not (is_list(sigma) or is_range(sigma)):
        return outcome.spectra[0]
    return {spectrum.sigma: spectrum for spectrum in outcome.spectra}


def matrices(
    source: "Source",
    *,
    kind: str = "scipy",
    coordinates: bool = False,
    potential: "Coefficient | ArrayLike | os.PathLike[str] | Mapping[str, Any] | None" = None,
    sigma: "Number | Sequence[Number] | None" = None,
    boundary: "Mapping[str, Coefficient] | Sequence[str] | None" = None,
    breakpoints: "Number | Sequence[Number] | None" = None,
    interfaces: "Coefficient | Sequence[Coefficient] | None" = None,
    points: "Sequence[Any] | ArrayLike | None" = None,
    count: int | str | None = None,
    indices: Sequence[int] | str | None = None,
    interval: "Sequence[Number] | None" = None,
    tolerance: "Number | None" = None,
    eigenfunctions: int | str | Sequence[int | str] | None = None,
    boundary_functions: bool | None = None,
    method: str | None = None,
    degree: int | str | None = None,
    partition: str | None = None,
    elements: int | None = None,
    matrix: str | None = None,
    symmetry: bool | None = None,
    comm: Any = None,
    **unknown: object,
) -> tuple[Any, ...]:
    """Assemble the matrices of A u = λ M u for a problem in 2D or 3D, on spectral elements that cover its whole domain.

    A represents ∫ ∇u·∇v + V u v dx + ∮ σ u v ds, and M represents ∫ u v dx. The unknowns on Dirichlet parts are left
    out. The mesh is chosen a priori: unlike `solve`, this computes no eigenvalue and so estimates no error.

    Parameters
    ----------
    source : str, path or dict
        The domain or the whole problem, as in `solve`.
    kind : {"scipy", "petsc"}, default "scipy"
        "scipy" gives CSR matrices, which every rank holds whole. "petsc" gives Mats that are distributed over `comm`,
        and is collective.
    coordinates : bool, default False
        Also return the position of each unknown's node.
    potential, boundary, breakpoints, interfaces, points
        The equation, as in `solve`.
    sigma : float or str, default 0
        One Robin coefficient.
    count, indices, interval, tolerance
        As in `solve`. The mesh is made to resolve the last eigenvalue that they ask for.
    degree, partition, elements
        The discretisation, as in `solve`.
    method : {"auto", "element"}, default "auto"
        Both mean elements here.
    eigenfunctions, boundary_functions, matrix, symmetry
        Accepted, so that one set of keywords serves both functions. They do not change the matrices.
    comm : mpi4py.MPI.Comm, optional
        With ``kind="petsc"``, the ranks that share the matrices; by default all that the launcher started.
    **unknown
        Any other keyword raises InputError, which suggests the nearest valid one.

    Returns
    -------
    A, M : scipy.sparse.csr_matrix or petsc4py.PETSc.Mat
        Both are symmetric, and M is positive definite. On quadrilaterals and hexahedra M is diagonal.
    nodes : ndarray, shape (unknowns, d)
        Only with ``coordinates=True``. Entry i of a vector is the function's value at ``nodes[i]``. With
        ``kind="petsc"``, each rank gets the nodes of its own rows.

    Raises
    ------
    InputError
        If the input is invalid.

    Examples
    --------
    The lowest Dirichlet eigenvalue of the unit square is 2π².

    >>> from scipy.sparse.linalg import eigsh
    >>> A, M = parsem.matrices("square", sigma="dirichlet", count=5)
    >>> print(eigsh(A, k=1, M=M, sigma=0, return_eigenvectors=False).round(5))
    [19.73921]

    The nodes turn a function into a vector. This is the Rayleigh quotient of sin(πx) sin(πy):

    >>> import numpy as np
    >>> A, M, nodes = parsem.matrices("square", sigma="dirichlet", count=5, coordinates=True)
    >>> u = np.sin(np.pi * nodes).prod(axis=1)
    >>> print(round(u @ A @ u / (u @ M @ u), 5))
    19.73921
    """
    settings = _settings(locals())
    distributed = choice(kind, ("scipy", "petsc"), "kind") == "petsc"
    with_nodes = boolean(coordinates, "coordinates")
    world = _world(comm) if distributed else Team()
    with CollectiveErrorHandler(world).watching():
        problem = on_every_rank(world, lambda: _on_whole_domain(_problem(matrices, source, settings, unknown)))
        domain, samples = on_every_rank(world, lambda: checked_domain(problem))
        name = choose_method(problem, domain)
        patches = on_first_rank(world, lambda: patches_for(name, problem, domain))
        engine = engine_for(name, "slepc" if distributed else "embedded")
        solver = build_solver(name, problem, domain, patches, engine)
        element_method: Any = solver.method
        last = (problem.indices or expected_indices(problem, solver, samples))[1]
        if engine is None or not distributed:
            result = element_method.matrices(problem.sigmas[0], last)
        else:
            engine.start(world)
            result = element_method.petsc_matrices(problem.sigmas[0], last, world)
        return result if with_nodes else result[:2]


def _settings(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the keys of a problem file out of a call's arguments. A key that the function lacks fails here, loudly."""
    return {key: arguments[key] for key in KEYWORDS}


def _problem(function: Any, source: Source, settings: Mapping[str, Any], unknown: Mapping[str, object]) -> Problem:
    """Read the problem of a call, after refusing any keyword that `function` does not have."""
    advice = """ A shape's own keys go in the first argument, as in {"shape": "annulus", "radii": [1, 3]}."""
    check_keys(unknown, function.__kwdefaults__, "the arguments", advice)
    return read_problem(source, **settings)


def _world(comm: Any) -> Team:
    return start_world() if comm is None else MpiTeam(comm)


def _on_whole_domain(problem: Problem) -> Problem:
    """Return the problem for elements without mirrors, or refuse one that has no single pair of matrices."""
    if len(problem.sigmas) != 1:
        raise InputError("matrices are for one sigma. Give sigma= a single value.")
    if problem.discretization.method not in ("auto", "element"):
        raise InputError(f"matrices are those of elements, not of {problem.discretization.method}. Leave method out.")
    return replace(problem, discretization=replace(problem.discretization, method="element", symmetry=False))
