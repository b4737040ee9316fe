"""The summaries of results. The `..._values` functions give JSON, and the `..._rows` functions give tables of text.

The terminal and the HTML report show the same rows. docs/postprocessing.md defines the keys of the JSON.
"""

import json
import math
from typing import Any

import numpy as np

from postprocess.arrays import Floats
from postprocess.ranges import describe_ranges, ranges_of
from postprocess.reading.run import Run
from postprocess.spectrum import Spectrum, describe_sigma
from postprocess.statistics.ensembles import ENSEMBLES, GOE, POISSON, Ensemble
from postprocess.statistics.gaps import Gaps
from postprocess.statistics.levels import Levels, density
from postprocess.statistics.rates import Fit

Rows = list[tuple[str, str]]  # a label and a text in each
QUANTILES = (0, 0.05, 0.25, 0.5, 0.75, 0.95, 1)
LONGEST_SETTING = 600  # characters of one setting of the problem that the report shows
# For each long-range statistic: the name of its variable, and the values of it that the summary shows.
SHOWN_POINTS = {
    "number_variance": ("length", (1, 10)),
    "rigidity": ("length", (5, 20)),
    "form_factor": ("time", (0.25, 1)),
}


def strict_json(value: Any) -> str:
    """Write a value that may hold NumPy arrays as standard JSON, in which a number that is not finite is null."""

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
    """Write rows as two aligned columns of text."""
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)


def rounded(value: float, error: float, most_digits: int = 16) -> str:
    """Write a value up to the decimal place of its error's first digit, and with at most so many digits."""
    if not math.isfinite(value) or not math.isfinite(error):
        return "unknown"
    if value:
        error = max(error, 10.0 ** (math.floor(math.log10(abs(value))) + 1 - most_digits))
    if not error:
        return "0"
    place = int(f"{error:.0e}".partition("e")[2])
    value = round(float(value), -place) + 0.0
    if not value:
        return "0"
    exponent = math.floor(math.log10(abs(value)))
    return f"{value:.{-place}f}" if place <= 0 and exponent > -5 else f"{value:.{max(exponent - place, 0)}e}"


def with_error(value: float, error: float) -> str:
    """Write a value with the digits that its error allows, and that error."""
    return f"{rounded(value, error)} +- {error:.0e}"


def _sigma_value(sigma: float | None) -> float | str | None:
    """Return σ as JSON has it: Dirichlet is the text "inf"."""
    return "inf" if sigma == math.inf else sigma


def _fit_values(name: str, fit: Fit) -> dict[str, Any]:
    """Return the four JSON keys of a fit."""
    return {name: fit.value, f"{name}_interval": fit.interval, f"{name}_window": fit.window, f"{name}_note": fit.reason}


def gap_values(gaps: Gaps) -> dict[str, Any]:
    """Return the summary that `gaps --json` prints."""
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
        "log_log_slope": gaps.log_log_slope,
        "conjectured_rate": -1 / gaps.dimension if gaps.dimension else None,
        "second_term": gaps.second_term,
        "second_term_note": gaps.second_term_note,
        **_fit_values("fitted_second_term", gaps.fitted_second_term),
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
    """Return the summary that `gaps` prints."""
    values = gap_values(gaps)
    rows = [("sigma", describe_sigma(gaps.sigma)), ("gaps", "{count}, n = {first} to {last}".format(**values))]
    if gaps.outside_tolerance:
        rows.append(("NOT RELIABLE", f"{gaps.outside_tolerance} gaps rest on eigenvalues outside the tolerance"))
    mean_error, largest_error = gaps.mean_gap_errors[-1], values["largest_gap_error"]
    if gaps.mean_gaps is None:
        rows.append(("mean gap G_n", "not defined: it needs the gaps from n = 1 on"))
        rows.append(("mean of these gaps", with_error(values["window_mean"], mean_error)))
    else:
        rows.append(("mean gap G_n", with_error(values["mean_gap"], mean_error)))
    rows += _asymptotic_rows(gaps, values["distance"])
    quantiles = (rounded(value, largest_error, 5) for value in values["quantiles"].values())
    rows += [
        ("variance of g_n", rounded(values["variance"], 2 * values["variance"] ** 0.5 * largest_error, 6)),
        ("min, 5, 25, 50, 75, 95%, max", "  ".join(quantiles)),
        ("largest |g_n|", f"{rounded(values['largest_gap'], largest_error, 8)} at n = {values['largest_gap_index']}"),
        ("largest error of a g_n", f"{largest_error:.1e}"),
    ]
    if (derivative := values["derivative"]) and gaps.sigma:
        # A derivative is exact for the discrete problem, so its error is taken to be that of the difference quotient.
        means = {name: rounded(mean, mean_error / abs(gaps.sigma), 7) for name, mean in derivative.items()}
        rows += [
            ("mean dlambda/dsigma", "{mean_at_zero} at 0, {mean_at_sigma} at sigma".format(**means)),
            ("mean g_n/sigma", means["mean_gap_over_sigma"]),
        ]
    return rows


def _asymptotic_rows(gaps: Gaps, distance: float | None) -> Rows:
    """Return the rows on the limit, the second term and the rates. `distance` is the last G_n minus the limit."""
    extrapolated = ("extrapolated limit", gaps.extrapolated_limit.describe())
    if gaps.limit is None:
        lacking = ["--sigma"] * (gaps.sigma is None) + ["--volume", "--perimeter"] * (gaps.dimension is None)
        is_unknown = lacking and gaps.sigma != math.inf
        text = f"not known: give {' and '.join(lacking)}" if is_unknown else f"none: {gaps.second_term_note}"
        return [("limit", text), extrapolated]
    rows = [("limit", f"{float(rounded(gaps.limit, gaps.limit_error)):.10g}"), extrapolated]
    if distance is not None:
        percentage = f" ({100 * distance / abs(gaps.limit):+.3g}%)" if abs(gaps.limit) > gaps.limit_error else ""
        rows.append(("G_n - limit", rounded(distance, gaps.mean_gap_errors[-1] + gaps.limit_error, 4) + percentage))
    power = "1/n" if gaps.dimension == 1 else f"n^(-1/{gaps.dimension})"
    predicted = f"none: {gaps.second_term_note}"
    if gaps.second_term is not None and gaps.dimension:
        term = gaps.second_term * gaps.indices[-1] ** (-1 / gaps.dimension)
        predicted = f"{gaps.second_term:.6g}, which gives G_n - limit = {term:.4g}"
    slope = "not resolved" if gaps.log_log_slope is None else f"{gaps.log_log_slope:.3f}, over the same n"
    rows += [
        (f"C of {power}, predicted", predicted),
        (f"C of {power}, fitted", gaps.fitted_second_term.describe()),
        ("rate of |G_n - limit|", gaps.rate.describe()),
        ("plain log-log slope", slope),
    ]
    if gaps.dimension == 1:
        rows.append(("rate of |g_n - limit|", gaps.gap_rate.describe()))
    rows.append(("conjectured rate", "-1 for G_n, -2 for g_n" if gaps.dimension == 1 else f"-1/{gaps.dimension}"))
    return rows


def _kolmogorov_distance(spacings: Floats, ensemble: Ensemble) -> float:
    """Return the largest difference between the empirical distribution of ascending spacings and an ensemble's."""
    empirical = np.arange(len(spacings) + 1) / len(spacings)
    expected = ensemble.spacing_distribution(spacings)
    return max(np.max(empirical[1:] - expected), np.max(expected - empirical[:-1]))


def level_values(levels: Levels) -> dict[str, Any]:
    """Return the statistics that `stats --json` prints, with each curve beside those of the ensembles."""
    spacings = np.sort(levels.spacings)
    distances = {ensemble.name.lower(): _kolmogorov_distance(spacings, ensemble) for ensemble in ENSEMBLES}
    values: dict[str, Any] = {
        "sigma": _sigma_value(levels.sigma),
        "count": len(levels.eigenvalues),
        "first": levels.indices[0],
        "last": levels.indices[-1],
        "warnings": levels.warnings,
        "mean_ratio": levels.mean_ratio,
        "mean_ratio_error": levels.mean_ratio_error,
        "mean_ratio_poisson": POISSON.mean_ratio,
        "mean_ratio_goe": GOE.mean_ratio,
        "spacing_variance": spacings.var(),
        "spacing_distance": distances,
        **_fit_values("brody", levels.brody),
        **_fit_values("berry_robnik", levels.berry_robnik),
        "weyl_remainder": None,
    }
    if (remainder := levels.weyl_remainder) is not None:
        values["weyl_remainder"] = {"mean": remainder.mean(), "std": remainder.std(), "last": remainder[-1]}
    curves = {
        "spacing_density": ("spacing", density(spacings, 4, 40)),
        "ratio_density": ("ratio", density(levels.ratios, 1, 20)),
        "number_variance": ("length", levels.number_variance),
        "rigidity": ("length", levels.rigidity),
        "form_factor": ("time", levels.form_factor),
    }
    for name, (variable, (x, y)) in curves.items():
        closed_forms = {ensemble.name.lower(): getattr(ensemble, name)(x) for ensemble in ENSEMBLES}
        values[name] = {variable: x, "value": y, **closed_forms}
    values["orbit_lengths"] = levels.orbit_lengths()
    return values


def _parameter(fit: Fit, references: str) -> str:
    """Write the fitted parameter of a law of the spacings."""
    return fit.describe() if fit.value is None else f"{fit.estimate()} at 95% ({references})"


def level_rows(levels: Levels) -> Rows:
    """Return the summary that `stats` prints."""
    values = level_values(levels)

    def with_references(measured: str, poisson: float, goe: float) -> str:
        return f"{measured} (Poisson {poisson:.3f}, GOE {goe:.3f})"

    error = f" +- {levels.mean_ratio_error:.4f}" if math.isfinite(levels.mean_ratio_error) else ""
    rows = [
        ("sigma", describe_sigma(levels.sigma)),
        ("levels", "{count}, from n = {first} to {last}".format(**values)),
        ("mean spacing ratio", with_references(f"{levels.mean_ratio:.4f}{error}", POISSON.mean_ratio, GOE.mean_ratio)),
        (
            "variance of spacings",
            with_references(f"{values['spacing_variance']:.4f}", POISSON.spacing_variance, GOE.spacing_variance),
        ),
        ("Kolmogorov distance", "{poisson:.4f} from Poisson, {goe:.4f} from GOE".format(**values["spacing_distance"])),
        ("Brody exponent", _parameter(levels.brody, "Poisson 0, Wigner 1")),
        ("Berry-Robnik regular fraction", _parameter(levels.berry_robnik, "Poisson 1, Wigner 0")),
    ]
    for name, (variable, points) in SHOWN_POINTS.items():
        curve = values[name]
        x = curve[variable]
        for at in (np.abs(x - point).argmin() for point in points if len(x) and point <= x[-1]):
            text = with_references(f"{curve['value'][at]:.4f}", curve["poisson"][at], curve["goe"][at])
            rows.append((f"{name.replace('_', ' ')} at {x[at]:.3g}", text))
    if remainder := values["weyl_remainder"]:
        rows.append(("N - Weyl's law", "mean {mean:.4g}, standard deviation {std:.4g}".format(**remainder)))
    elif levels.measures is None:
        rows.append(("N - Weyl's law", "not known: give --volume and --perimeter"))
    if len(values["orbit_lengths"]):
        peaks = "  ".join(f"{length:.4g}" for length in values["orbit_lengths"])
        rows.append(("length spectrum's peaks", f"{peaks}  (each about {levels.peak_width:.2g} wide)"))
    return rows


def problem_rows(run: Run) -> Rows:
    """Return a run's settings, the measures of its domain and the versions that solved it."""
    settings: dict[str, Any] = {}
    for table, entries in run.problem.items():
        is_table = isinstance(entries, dict)
        settings |= {f"{table}.{key}": value for key, value in entries.items()} if is_table else {table: entries}
    rows = [
        (name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)[:LONGEST_SETTING])
        for name, value in settings.items()
    ]
    measures = run.measures
    rows += [
        ("measure of the domain", f"{measures.volume:.12g}"),
        (
            "of its boundary",
            f"{measures.perimeter:.12g}, of which {measures.robin_perimeter:.12g} has no condition of its own",
        ),
        ("mean of the potential", f"{measures.potential_mean:.3g}, from samples"),
        ("versions", ", ".join(f"{name} {number}" for name, number in json.loads(run.header["versions"]).items())),
    ]
    return rows


def certificate_rows(run: Run, spectrum: Spectrum) -> Rows:
    """Return the evidence that a spectrum is accurate and complete, over all the slices of its σ."""
    slices = run.certificates(run.find_sigma(spectrum.sigma))
    outside = int(np.sum(~spectrum.good))
    rows = [
        ("sigma", describe_sigma(spectrum.sigma)),
        ("indices", describe_ranges(ranges_of(spectrum.indices))),
        ("tolerance", f"{spectrum.tolerance:g}: " + (f"MISSED by {outside} eigenvalues" if outside else "met by all")),
        ("largest error estimate", f"{spectrum.errors.max(initial=0):.1e}"),
        ("slices", f"{len(slices)}, each with a valid checksum, and inertia counts that enclose its indices"),
    ]
    if engines := sorted({entry["engine"] for entry in slices} - {"none"}):
        rows.append(("engine", ", ".join(engines)))
        rows.append(("largest residual", f"{max(entry['residual'] for entry in slices):.1e}"))
        rows.append(("loss of orthogonality", f"{max(entry['orthogonality'] for entry in slices):.1e}"))
    if unknowns := max((json.loads(entry["details"]).get("unknowns", 0) for entry in slices), default=0):
        rows.append(("most unknowns", str(unknowns)))
    return rows


def eigenvalue_rows(spectrum: Spectrum, lowest: int = 8) -> Rows:
    """Return the `lowest` first eigenvalues and the last one, with their absolute error estimates."""
    positions = sorted({*range(len(spectrum))[:lowest], *range(len(spectrum))[-1:]})
    return [("sigma", describe_sigma(spectrum.sigma))] + [
        (f"n = {spectrum.indices[at]}", with_error(spectrum.eigenvalues[at], spectrum.absolute_errors[at]))
        for at in positions
    ]
