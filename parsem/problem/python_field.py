"""A Python caller's function of (x[, y[, z]]), as a `Field`."""

import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.problem.expression import AXES
from parsem.problem.spelling import shown


@dataclass(frozen=True)
class PythonField:
    """A `Field` that calls the user's function: on flat arrays if it works on them, and otherwise point by point.

    Nothing is known of the function but its values, so parsem can only sample it.
    """

    function: Callable[..., Any]
    key: str = "potential"  # its name in messages

    @property
    def text(self) -> str:
        return f"<Python function {getattr(self.function, '__name__', type(self.function).__name__)}>"

    @property
    def constant(self) -> None:
        return None

    def __call__(self, points: Floats) -> Floats:
        """Return the values (...) at points (..., d)."""
        points = np.asarray(points, dtype=float)
        flat = points.reshape(-1, points.shape[-1])
        self._check_arity(flat.shape[1])
        with np.errstate(all="ignore"):
            values = self._on_arrays(flat) if len(flat) > 1 else None
            if values is None:
                values = self._real([self._at_point(point) for point in flat.tolist()])
        if values.size != len(flat):
            raise InputError(f"{self.key}: the function must return one number for each point.")
        return values.reshape(points.shape[:-1])

    def _check_arity(self, dimension: int) -> None:
        """Refuse a function that does not take one argument per coordinate."""
        axes = AXES[:dimension]
        try:
            if isinstance(self.function, np.ufunc):  # it would take a spare argument as its output
                fits = self.function.nin == dimension
            else:
                fits = bool(inspect.signature(self.function).bind(*axes))
        except TypeError:
            fits = False
        except ValueError:  # a compiled function without a signature
            fits = True
        if not fits:
            raise InputError(
                f"{self.key}: on a {dimension}D domain the function must take {dimension} "
                f"argument{'s' * (dimension > 1)}, as in lambda {', '.join(axes)}: ..."
                + ' To use sigma, give an expression, such as "sigma * (1 + x^2)".'
                * self.key.startswith("[boundary]")
            )

    def _on_arrays(self, points: Floats) -> Floats | None:
        """Evaluate all the points (n, d) in one call; return None if the function does not work on arrays.

        A function such as np.linalg.norm([x, y]) accepts arrays but mixes the points. To catch that, three points are
        evaluated again on their own, and must agree to rounding.
        """

        def apply(rows: Floats) -> Floats:
            return self._real(self.function(*rows.T.copy())).reshape(len(rows))

        try:
            values = apply(points)
            probes = [0, len(points) // 3, len(points) - 1]
            alone = np.concatenate([apply(points[[probe]]) for probe in probes])
        except Exception:  # a true fault shows again point by point, and is reported there
            return None
        scale = np.abs(values[np.isfinite(values)]).max(initial=0.0)
        return values if np.allclose(values[probes], alone, rtol=0, atol=1e-12 * scale, equal_nan=True) else None

    def _at_point(self, point: list[float]) -> Any:
        """Evaluate one point, given as numbers or, failing that, as arrays of one element."""
        try:
            return self.function(*point)
        except (ZeroDivisionError, OverflowError):  # a pole, where NumPy would return a value that is not finite
            return math.nan
        except Exception as fault:
            if isinstance(fault, ValueError) and re.match("math domain error|expected a .* input", str(fault)):
                return math.nan  # math.log(0) and math.sqrt(-1), which are judged as NumPy's would be
            try:
                return self.function(*np.array(point)[:, None])[0]
            except Exception:
                raise InputError(
                    f"{self.key}: the function raised {type(fault).__name__} ({fault}) at {tuple(point)}. "
                    "It must give a real number at every point of the domain."
                ) from fault

    def _real(self, result: Any) -> Floats:
        """Convert what the function returned to an array of floats, or refuse it."""
        try:
            values = np.asarray(result)
            if values.dtype.kind == "c":
                if np.any(values.imag != 0):
                    raise InputError(f"{self.key}: the function returns complex values. It must be real.")
                values = values.real
            if values.dtype.kind == "O":  # Fractions, or another library's numbers
                return np.array([float(value) for value in values.flat])
            if values.dtype.kind in "biuf":
                return values.astype(float)
        except InputError:
            raise
        except (TypeError, ValueError):
            pass
        raise InputError(f"{self.key}: the function must return real numbers, not {shown(result)}.")
