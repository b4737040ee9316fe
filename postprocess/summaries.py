"""Results as JSON values and as labelled rows, for the terminal and the report alike."""

import json
import math
from typing import Any

import numpy as np

from postprocess.spectrum import describe_sigma
from postprocess.statistics.gaps import Gaps
from postprocess.statistics.rates import Fit

Rows = list[tuple[str, str]]
QUANTILES = (0, 0.05, 0.25, 0.5, 0.75, 0.95, 1)


def strict_json(value: Any) -> str:
    """What is not finite becomes null."""

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, dict):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value), indent=2, allow_nan=False)


def aligned(rows: Rows) -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)


def _sigma_value(sigma: float | None) -> float | str | None:
    return "inf" if sigma == math.inf else sigma


def _fit_values(name: str, fit: Fit) -> dict[str, Any]:
    return {name: fit.value, f"{name}_interval": fit.interval, f"{name}_window": fit.window, f"{name}_note": fit.reason}


def gap_values(gaps: Gaps) -> dict[str, Any]:
    mean = None if gaps.mean_gaps is None else gaps.mean_gaps[-1]
    values = {
        "sigma": _sigma_value(gaps.sigma),
        "count": len(gaps.gaps),
        "first": gaps.indices[0],
        "last": gaps.indices[-1],
        "outside_tolerance": gaps.outside_tolerance,
        "mean_gap": mean,
        "mean_gap_error": None if mean is None else gaps.mean_gap_errors[-1],
        "limit": gaps.limit,
        "distance": None if mean is None or gaps.limit is None else mean - gaps.limit,
        **_fit_values("rate", gaps.rate),
        "conjectured_rate": -1 / gaps.dimension if gaps.dimension else None,
        **_fit_values("gap_rate", gaps.gap_rate),
        **_fit_values("extrapolated_limit", gaps.extrapolated_limit),
        "window_mean": gaps.gaps.mean(),
        "variance": gaps.gaps.var(),
        "quantiles": dict(zip(map(str, QUANTILES), np.quantile(gaps.gaps, QUANTILES), strict=True)),
        "largest_gap": gaps.running_maximum[-1],
        "largest_gap_index": gaps.indices[np.abs(gaps.gaps).argmax()],
        "largest_gap_error": gaps.gap_errors.max(),
        "derivative": None,
    }
    if gaps.derivatives and gaps.sigma:
        at_zero, at_sigma = gaps.derivatives
        values["derivative"] = {
            "mean_at_zero": at_zero.mean(),
            "mean_at_sigma": at_sigma.mean(),
            "mean_gap_over_sigma": gaps.gaps.mean() / gaps.sigma,
            "rms_difference": np.sqrt(np.mean(((at_zero + at_sigma) / 2 - gaps.gaps / gaps.sigma) ** 2)),
        }
    return values


def gap_rows(gaps: Gaps) -> Rows:
    values = gap_values(gaps)
    rows = [("sigma", describe_sigma(gaps.sigma)), ("gaps", "{count}, n = {first} to {last}".format(**values))]
    if gaps.outside_tolerance:
        rows.append(("NOT RELIABLE", f"{gaps.outside_tolerance} gaps rest on eigenvalues outside the tolerance"))
    if gaps.mean_gaps is None:
        rows.append(("mean gap G_n", "not defined: it needs the gaps from n = 1 on"))
        rows.append(("mean of these gaps", f"{values['window_mean']:.10g}"))
    else:
        rows.append(("mean gap G_n", "{mean_gap:.10g} +- {mean_gap_error:.1e}".format(**values)))
    if gaps.limit is not None:
        rows.append(("conjectured limit", f"{gaps.limit:.10g}"))
    elif gaps.sigma == math.inf:
        rows.append(("conjectured limit", "none: gaps to the Dirichlet spectrum grow without bound"))
    else:
        rows.append(("conjectured limit", "not known: give --sigma, --volume and --perimeter"))
    if values["distance"] is not None:
        share = f" ({100 * values['distance'] / abs(gaps.limit):+.3g}%)" if gaps.limit else ""
        rows.append(("G_n - limit", f"{values['distance']:.4g}{share}"))
    if gaps.limit is not None:
        rows.append(("rate of |G_n - limit|", gaps.rate.describe()))
        if gaps.dimension == 1:
            rows.append(("rate of |g_n - limit|", gaps.gap_rate.describe()))
            rows.append(("conjectured rates", "-1 for G_n, -2 for g_n"))
        elif gaps.dimension:
            rows.append(("conjectured rate", f"-1/{gaps.dimension}"))
    rows += [
        ("extrapolated limit", gaps.extrapolated_limit.describe(7)),
        ("variance of g_n", f"{values['variance']:.6g}"),
        ("min, 5, 25, 50, 75, 95%, max", "  ".join(f"{value:.5g}" for value in values["quantiles"].values())),
        ("largest |g_n|", "{largest_gap:.8g} at n = {largest_gap_index}".format(**values)),
        ("largest error of a g_n", f"{values['largest_gap_error']:.1e}"),
    ]
    if derivative := values["derivative"]:
        rows += [
            ("mean dlambda/dsigma", "{mean_at_zero:.7g} at 0, {mean_at_sigma:.7g} at sigma".format(**derivative)),
            ("mean g_n/sigma", f"{derivative['mean_gap_over_sigma']:.7g}"),
        ]
    return rows
