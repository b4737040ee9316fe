"""The paper's partitions into elements: their pictures, their unknowns, and how many eigenvalues they get right."""

import json
from collections.abc import Sequence

from matplotlib.figure import Figure

from jobs.paper.accuracy_experiments import AccuracyCounts, element_unknowns
from jobs.paper.result_tables import ResultTables
from jobs.paper.solving import PaperRuns, read_problem
from postprocess.figures.domain_figures import mesh_figure
from postprocess.figures.spectrum_figures import errors_against

STATED_UNKNOWNS = {"triangle": 49_537, "l-shape": 49_665, "quarter-stadium": 50_401, "mushroom": 59_221}
LOWER_DEGREES = {"triangle": 100}  # its three dense elements take over four times as long at degree 128


def _degree(shape: str) -> int:
    """Return the degree that the paper uses on a shape."""
    return read_problem(f"partition-{shape}")["discretization"]["degree"]


def _draw(runs: PaperRuns, shapes: Sequence[tuple[str, int | None]]) -> tuple[Figure, list[tuple[int, int]]]:
    """Draw partitions, each given by its shape and, for the disk, its number of elements.

    Return the figure, and each partition's numbers of elements and of boundary edges.
    """
    meshes, counts = [], []
    for shape, elements in shapes:
        run = runs.partition(shape, elements)
        outline = run.outline()
        assert outline is not None
        edges, parts = outline
        found = json.loads(run.certificates(0.0)[0]["details"])["elements"]
        counts.append((found, int((parts >= 0).sum())))
        meshes.append((f"{shape}, $N_E$ = {found}", edges, parts, list(json.loads(run.header["parts"]))))
    return mesh_figure(meshes), counts


def disk(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 6: the two partitions of the disk."""
    return _draw(runs, [("disk", 5), ("disk", 12)])[0]


def domains(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 12: the four irregular domains. It also tabulates their unknowns, and the L-shape's convergence in p."""
    figure, counts = _draw(runs, [(shape, None) for shape in STATED_UNKNOWNS])
    for (shape, stated), (elements, boundary_edges) in zip(STATED_UNKNOWNS.items(), counts, strict=True):
        counted = element_unknowns(elements, boundary_edges, _degree(shape))
        tables.add("partitions", shape, elements, _degree(shape), f"{counted:,}", f"{stated:,}")
    # At the re-entrant corner u ~ r^(2/3), so on an ungraded mesh the eigenvalue's error falls as p^(-8/3).
    reference = runs.reference("accuracy-l-shape", 6, 0)
    for degree in (16, 32) if runs.quick else (16, 32, 64, 128):
        spectrum = runs.at_degree("accuracy-l-shape", degree, 6, 0)
        error = errors_against(spectrum, reference)[1][1]
        tables.add(
            "corner", degree, f"{spectrum.eigenvalues[1]:.10f}", f"{error:.1e}", f"{error * degree ** (8 / 3):.3f}"
        )
    return figure


def solve_all(runs: PaperRuns, tables: ResultTables) -> None:
    """Solve on the four partitions, and count the eigenvalues that agree with the runs of figure 13."""
    for shape in reversed(STATED_UNKNOWNS):
        reference = runs.at_tolerance(f"{shape}-harmonic").spectrum(1)
        degree = LOWER_DEGREES.get(shape, _degree(shape)) // (3 if runs.quick else 1)
        spectrum = runs.at_degree(f"partition-{shape}", degree, len(reference), 1, in_pairs=True)
        counts = AccuracyCounts.of(spectrum, reference)
        tables.add(
            "solved partitions",
            shape,
            degree,
            f"{len(reference):,}",
            f"{counts.within:,}",
            f"{counts.before_first_miss:,}",
            f"{counts.errors.max():.0e}",
            counts.wrongly_good,
        )
