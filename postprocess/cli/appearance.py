"""The options of `plot` that fit a figure to a page: size, fonts, axis limits, legend and title."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib import rc_context, rcParams, style
from matplotlib.figure import Figure

from postprocess.errors import InputError
from postprocess.figures.canvas import add_legend, typeset

MOST_PIXELS = 2e8  # a safety limit, which catches a --size that was given in pixels


@contextmanager
def styled(options: Namespace) -> Iterator[None]:
    """Apply --serif, --style and --font-size to the figures that are made within the block."""
    with rc_context():
        if options.serif:
            rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix"})
        if options.style:
            try:
                style.use(options.style)
            except (OSError, ValueError):
                raise InputError(f"--style {options.style} is neither a Matplotlib style nor a file of one.") from None
        if options.font_size:
            rcParams["font.size"] = options.font_size
        yield


def axis_limits(options: Namespace) -> dict[str, list[float]]:
    """Return --xlim and --ylim, where they are given, as keywords of `Axes.set`."""
    ranges = {name: ends for name in ("xlim", "ylim") if (ends := getattr(options, name))}
    for name, (low, high) in ranges.items():
        if low >= high:
            raise InputError(f"--{name} {low:g} {high:g}: give the lower end first.")
    return ranges


def adjust(figure: Figure, options: Namespace) -> None:
    """Apply --size, --xlim, --ylim, --legend and --title to a finished figure."""
    if options.size:
        figure.set_size_inches(options.size)
    if figure.get_figwidth() * figure.get_figheight() * options.dpi**2 > MOST_PIXELS:
        raise InputError(f"The figure would have more than {MOST_PIXELS:.0e} pixels. Lower --dpi or --size, in inches.")
    ranges = axis_limits(options)
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    for axes in panels:
        for name, scale in (("xlim", axes.get_xscale()), ("ylim", axes.get_yscale())):
            if scale == "log" and ranges.get(name, [1])[0] <= 0:
                raise InputError(f"--{name} must be above 0, since that axis is logarithmic.")
        axes.set(**ranges)
        if options.legend:
            add_legend(axes, options.legend.replace("-", " "))
    if options.title is not None and len(panels) == 1 and options.kind not in ("eigenfunctions", "husimi"):
        panels[0].set_title(typeset(options.title), fontsize="medium", wrap=True)
    elif options.title:
        figure.suptitle(typeset(options.title), wrap=True)
