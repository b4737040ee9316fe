"""The commands `plot`, `export` and `report`. Each returns whether all its eigenvalues were within the tolerance."""

import sys
import warnings
from argparse import Namespace
from contextlib import suppress

from postprocess import html_page, summaries
from postprocess.cli import appearance
from postprocess.cli.figure_builder import FigureBuilder
from postprocess.cli.options import PLOT_KINDS
from postprocess.cli.sources import Source, open_sources
from postprocess.errors import DataWarning, IncompleteError, InputError, warn
from postprocess.figures.canvas import check_format, save
from postprocess.figures.gap_figures import GAP_FIGURES
from postprocess.figures.level_figures import COUNTING_FIGURES, LEVEL_FIGURES
from postprocess.spectrum import about_sigma
from postprocess.writing import replacing

# The options of `plot` that only some kinds of figure take: each one's attribute, and those kinds.
KINDS_OF_OPTION = {
    "--reference": ("reference", ["error"]),
    "--class": ("classes", list(LEVEL_FIGURES)),
    "--distinct": ("distinct", list(LEVEL_FIGURES)),
    "--index": ("index", ["eigenfunctions", "husimi", "mesh"]),
}


def plot(options: Namespace) -> bool:
    """Draw one figure of one or more runs or lists."""
    check_format(options.output)
    for flag, (name, kinds) in KINDS_OF_OPTION.items():
        if getattr(options, name) and options.kind not in kinds:
            raise InputError(f"{flag} belongs to `plot` of {', '.join(kinds)}, not of {options.kind}. Leave it out.")
    if options.labels and len(options.labels) != len(options.runs):
        raise InputError(f"--labels needs one name for each run: {len(options.runs)}, not {len(options.labels)}.")
    sources = open_sources(options.runs + [options.reference] * bool(options.reference), options)
    for source, label in zip(sources, options.labels or [], strict=False):
        source.label = label
    shown, reference = sources[: len(options.runs)], sources[-1] if options.reference else None
    with appearance.styled(options):
        builder = FigureBuilder(shown, options, reference, appearance.axis_limits(options))
        figure = builder.figure(options.kind)
        appearance.adjust(figure, options)
        all_good = all(source.all_good for source in sources)
        if not all_good and options.kind != "error":
            figure.supxlabel("Some eigenvalues are outside the tolerance.", fontsize="small", color="#D55E00")
        save(figure, options.output, options.dpi, crop=not options.size)
    for note in builder.notes:
        print(f"parsem-post: {note}", file=sys.stderr)
    print(options.output)
    return all_good


def export(options: Namespace) -> bool:
    """Write stored eigenfunctions as VTU files, one per eigenfunction."""
    target = options.output
    if target.suffix.lower() != ".vtu":
        raise InputError(f"-o {target}: the name must end in .vtu.")
    (source,) = open_sources([options.run], options)
    sigma = source.require_run().find_sigma(options.sigma)
    functions = [source.eigenfunction(index, sigma) for index in source.eigenfunction_indices(sigma) or [1]]
    for function in functions:
        path = target if len(functions) == 1 else target.with_stem(f"{target.stem}_{function.index}")
        function.write_vtu(path, options.refine)
        print(path)
    return source.all_good


def report(options: Namespace) -> bool:
    """Write an HTML page with a section for each run, and one that compares them if there are several."""
    if options.output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"-o {options.output}: the name must end in .html.")
    sources = open_sources(options.runs, options)
    sections = [_section(source, options) for source in sources]
    if len(sources) > 1:
        together = FigureBuilder(sources, options)
        sections.append(
            html_page.Section("All runs", [_subsection("Side by side", together, ["convergence", "ratios"])])
        )
    title = options.title or "Spectra of " + ", ".join(source.name for source in sources)
    with replacing(options.output) as temporary:
        temporary.write_text(html_page.render(title, sections), encoding="utf-8", errors="replace")
    print(options.output)
    return all(source.all_good for source in sources)


def _section(source: Source, options: Namespace) -> html_page.Section:
    """Build a run's section of the report. What does not apply, such as gaps without σ = 0, is replaced by a note."""
    run = source.require_run()
    builder = FigureBuilder([source], options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        spectra = [source.spectrum(sigma) for sigma in builder.sigmas(source)]
        if 0.0 in run.sigmas:
            source.spectrum(0.0)  # the gaps need it, so a hole in it is an error; below, a hole is only a note
        problem = _subsection("Problem", builder, ["mesh"])
        problem.table = [summaries.problem_rows(run)]
        certificate = _subsection("Certificate", builder, ["error"])
        certificate.table = [summaries.certificate_rows(run, spectrum) for spectrum in spectra]
        values = _subsection(
            "Eigenvalues", builder, [*COUNTING_FIGURES, *["sigma"] * (len(spectra) > 1), "eigenfunctions"]
        )
        values.table = [summaries.eigenvalue_rows(spectrum) for spectrum in spectra]
        kinds = [kind for kind in GAP_FIGURES if kind != "gap-convergence" or run.measures.dimension == 1]
        kinds.remove("localisation")
        gaps = _subsection("Robin-to-Neumann gaps", builder, kinds)
        levels = _subsection("Level statistics", builder, list(LEVEL_FIGURES))
        try:
            gaps.table = [summaries.gap_rows(source.gaps(sigma)) for sigma in builder.sigmas(source, robin=True)]
        except (InputError, IncompleteError) as reason:
            gaps.note = str(reason)
        for spectrum in spectra:
            try:
                levels.table.append(summaries.level_rows(source.levels(spectrum.sigma)))
            except (InputError, IncompleteError) as reason:
                if options.classes and isinstance(reason, InputError):
                    raise
                levels.note += about_sigma(spectrum.sigma, f"{reason} ")
        subsections = [problem, certificate, values, gaps, levels]
        if any(spectrum.boundary_functions for spectrum in spectra):
            subsections.append(_subsection("Phase space", builder, ["localisation", "husimi"]))
    messages = list(dict.fromkeys(str(entry.message) for entry in caught if entry.category is DataWarning))
    for message in messages:
        warn(message)
    return html_page.Section(source.name, subsections, messages)


def _subsection(title: str, builder: FigureBuilder, kinds: list[str]) -> html_page.Subsection:
    """Start a subsection with those of these figures that the data allow."""
    part = html_page.Subsection(title)
    for kind in kinds:
        with suppress(InputError, IncompleteError):
            figure = builder.figure(kind)
            caption = ". ".join([f"{kind}: {PLOT_KINDS[kind].partition(';')[0]}", *builder.notes])
            part.figures.append(html_page.embed_figure(figure, caption))
    return part
