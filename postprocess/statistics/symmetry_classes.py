"""Choosing one symmetry class of a spectrum by its labels, and noticing a mixture of classes.

Levels of different classes do not repel, so the statistics of a mixture are closer to Poisson's than those of a class.
"""

from collections.abc import Mapping

import numpy as np

from postprocess.arrays import Bools
from postprocess.errors import InputError, flag_or_keyword
from postprocess.spectrum import Spectrum


def in_class(spectrum: Spectrum, label: str, wanted: str) -> Bools:
    """Mark the levels whose label, named in lower case, has the wanted value: an integer, "even" or "odd".

    A parity is even if it is +1, and a quantum number is even if it is divisible by 2.
    """
    labels = {name.lower(): values for name, values in spectrum.labels.items()}
    setting = flag_or_keyword("--class", "symmetry_class")
    if label not in labels:
        known = f"Its labels are: {', '.join(labels)}" if labels else f"It has none, so leave {setting} out"
        raise InputError(f"{setting}: this spectrum has no label {label!r}. {known}.")
    values = labels[label]
    if wanted not in ("even", "odd"):
        chosen = values == int(wanted)
    elif label.startswith("parity"):
        chosen = values == (1 if wanted == "even" else -1)
    else:
        chosen = values % 2 == (wanted == "odd")
    if not chosen.any():
        raise InputError(f"{setting}: no level has {label} = {wanted}. It runs from {values.min()} to {values.max()}.")
    return chosen


def describe_mixture(spectrum: Spectrum) -> str | None:
    """Word a warning if the labels show several classes: a parity varies, or more than one quantum number does."""
    varying = [name for name, values in spectrum.labels.items() if values.min() < values.max()]
    if parities := [name for name in varying if name.startswith("parity")]:
        example = _spelled(dict.fromkeys(parities, "odd"))
        return (
            "Symmetry classes are mixed. Levels of different classes do not repel, so the statistics lean towards "
            f"Poisson's. Choose one class, such as {example}."
        )
    if len(varying) > 1:
        example = _spelled({varying[0]: int(min(np.unique(spectrum.labels[varying[0]]), key=abs))})
        return (
            f"The problem separates, and the classes of its quantum numbers {', '.join(varying)} are mixed: such "
            f"levels do not repel. To keep one class, give for example {example}."
        )
    return None


def _spelled(labels: Mapping[str, int | str]) -> str:
    """Write the setting that chooses a class."""
    flag = "--class " + ",".join(f"{name}={value}" for name, value in labels.items())
    return flag_or_keyword(flag, f"symmetry_class={labels}")
