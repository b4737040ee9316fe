"""The commands that draw or export. Each returns whether all its eigenvalues were within the tolerance."""

import warnings
from argparse import Namespace
from contextlib import suppress

from postprocess import page, summaries
from postprocess.cli import appearance
from postprocess.cli.gallery import OF_COUNTS, OF_GAPS, OF_LEVELS, Gallery
from postprocess.cli.options import PLOTS
from postprocess.cli.sources import Source, open_sources
from postprocess.errors import DataWarning, IncompleteError, InputError, warn
from postprocess.figures.canvas import check_format, save
from postprocess.writing import replacing

KINDS_OF_OPTION = {
    "--reference": ("reference", ["error"]),
    "--class": ("classes", list(OF_LEVELS)),
    "--distinct": ("distinct", list(OF_LEVELS)),
    "--index": ("index", ["eigenfunctions", "mesh"]),
}


def plot(options: Namespace) -> bool:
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
        figure = Gallery(shown, options, reference, appearance.view(options)).figure(options.kind)
        appearance.adjust(figure, options)
        all_good = all(source.all_good for source in sources)
        if not all_good and options.kind != "error":
            figure.supxlabel("Some eigenvalues are outside the tolerance.", fontsize="small", color="#D55E00")
        save(figure, options.output, options.dpi, crop=not options.size)
    print(options.output)
    return all_good


def export(options: Namespace) -> bool:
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
    if options.output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"-o {options.output}: the name must end in .html.")
    sources = open_sources(options.runs, options)
    sections = [_section(source, options) for source in sources]
    if len(sources) > 1:
        together = Gallery(sources, options)
        sections.append(page.Section("All runs", [_figures("Side by side", together, ["convergence", "ratios"])]))
    title = options.title or "Spectra of " + ", ".join(source.name for source in sources)
    with replacing(options.output) as draft:
        draft.write_text(page.render(title, sections), encoding="utf-8", errors="replace")
    print(options.output)
    return all(source.all_good for source in sources)


def _section(source: Source, options: Namespace) -> page.Section:
    """What does not apply to this run, such as gaps without sigma = 0, is left out with its reason."""
    run = source.require_run()
    gallery = Gallery([source], options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        spectra = [source.spectrum(sigma) for sigma in gallery.sigmas(source)]
        if 0.0 in run.sigmas:
            source.spectrum(0.0)  # the gaps need it, and from here on a lack is only a note
        problem = _figures("Problem", gallery, ["mesh"])
        problem.tables.append(summaries.problem_rows(run))
        certificate = _figures("Certificate", gallery, ["error"])
        certificate.tables += [summaries.certificate_rows(run, spectrum) for spectrum in spectra]
        values = _figures("Eigenvalues", gallery, [*OF_COUNTS, *["sigma"] * (len(spectra) > 1), "eigenfunctions"])
        values.tables += [summaries.eigenvalue_rows(spectrum) for spectrum in spectra]
        kinds = [kind for kind in OF_GAPS if kind != "gap-convergence" or run.measures.dimension == 1]
        gaps = _figures("Robin-to-Neumann gaps", gallery, kinds)
        levels = _figures("Level statistics", gallery, list(OF_LEVELS))
        try:
            gaps.tables += [summaries.gap_rows(found) for _, found in gallery.gaps]
        except (InputError, IncompleteError) as reason:
            gaps.note = str(reason)
        try:
            levels.tables += [summaries.level_rows(found) for _, found in gallery.levels]
        except (InputError, IncompleteError) as reason:
            if options.classes and isinstance(reason, InputError):
                raise
            levels.note = str(reason)
    cautions = list(dict.fromkeys(str(entry.message) for entry in caught if entry.category is DataWarning))
    for caution in cautions:
        warn(caution)
    return page.Section(source.name, [problem, certificate, values, gaps, levels], cautions)


def _figures(title: str, gallery: Gallery, kinds: list[str]) -> page.Part:
    part = page.Part(title)
    for kind in kinds:
        with suppress(InputError, IncompleteError):
            part.pictures.append(page.picture(gallery.figure(kind), f"{kind}: {PLOTS[kind].partition(';')[0]}"))
    return part
