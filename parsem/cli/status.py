"""`parsem status`: verify every slice of a run folder, and report what is done and what is missing."""

import argparse
import json
from functools import partial
from pathlib import Path
from typing import Any

from parsem.errors import IncompleteError, InputError, ParsemError
from parsem.parallel.launcher import is_first_process
from parsem.run.outcome import shortfall
from parsem.run.shards import unfinished_shards
from parsem.store.folder import Store
from parsem.store.joining import JoinedSlices
from parsem.store.ranges import Range, Request, by_sigma, length, merged, sigma_text, spelled, spelled_request
from parsem.store.summary import Summary

_LARGEST_NUMBER = 1e300  # stands for an infinite error, since JSON has no infinity


def run(arguments: argparse.Namespace) -> None:
    """Print the report. Then raise if the run is inconsistent, incomplete or outside its tolerance, in that order."""
    if not is_first_process():
        return
    store = Store(Path(arguments.run).expanduser())
    if not store.has_header() or (header := store.header()) is None:
        raise InputError(f"{store.folder} is not a run folder: it has no run.h5. Name the folder given to `solve -o`.")
    inventory, request_files = store.inventory(header), store.request_files()
    requests = by_sigma(key for stored in request_files.values() for key in stored.keys)
    unknown_requests = [path for path, stored in request_files.items() if not stored.keys]
    missing = inventory.missing(requests)

    records = inventory.by_sigma()
    entries, summaries = [], []
    for sigma in sorted({*requests, *records}):
        slices = JoinedSlices(sigma, records.get(sigma, []), partial(store.load, header))
        summaries.append(slices.summary(slices.ranges))
        entries.append(_entry(slices, summaries[-1], requests.get(sigma, []), missing.get(sigma, [])))
    inconsistencies = [summary.inconsistency for summary in summaries if summary.inconsistency]
    damaged = inventory.damaged | {path: stored.damage for path, stored in request_files.items() if stored.damage}
    report = {
        "problem": json.loads(header.attributes["problem"]),
        "complete": bool(requests) and not (missing or unknown_requests or inconsistencies),
        "sigmas": entries,
        "damaged": {str(path): damage for path, damage in damaged.items()},
        "inconsistent": inconsistencies,
        "unfinished_shards": _unfinished_shards(store, missing),
    }
    print(json.dumps(report, indent=2) if arguments.json else _text(report))

    if inconsistencies:
        raise ParsemError(inconsistencies[0])
    if unknown_requests:
        raise IncompleteError(
            f"{unknown_requests[0]} is damaged, so it is not known what the run should hold. "
            "Delete it and repeat the `parsem solve` command."
        )
    if not report["complete"]:
        lack = f"missing {spelled_request(missing)}" if missing else "it records no request"
        raise IncompleteError(f"{store.folder} is incomplete: {lack}. Repeat its `parsem solve` command to resume.")
    if message := shortfall(summaries, float(header.attributes["tolerance"]), inventory.valid):
        raise ParsemError(message)


def _entry(slices: JoinedSlices, summary: Summary, requested: list[Range], missing: list[Range]) -> dict[str, Any]:
    """Return the report on one sigma."""
    return {
        "sigma": repr(slices.sigma),
        "requested": requested,
        "done": slices.ranges,
        "missing": missing,
        "slices": len(slices.records),
        "outside_tolerance": summary.missed,
        "largest_error": min(summary.largest_error, _LARGEST_NUMBER),
        "eigenfunctions": merged((index, index) for record in slices.records for index in record.eigenfunctions),
        "boundary_functions": merged((r.first, r.last) for r in slices.records if r.has_boundary_functions),
    }


def _unfinished_shards(store: Store, missing: Request) -> list[dict[str, Any]]:
    """Return, for each stored division that lacks something, its sigmas, its number of shards and the unfinished."""
    entries = []
    for division in store.divisions() if missing else []:
        if numbers := unfinished_shards(division, missing):
            sigmas = sorted({sigma for share in division for sigma in share})
            entries.append({"sigmas": list(map(repr, sigmas)), "of": len(division), "shards": numbers})
    return entries


def _text(report: dict[str, Any]) -> str:
    """Return the report as lines of text."""
    problem = report["problem"]
    lines = [
        f"{problem['domain']['shape']}, potential {problem['equation']['potential']}, "
        f"method {problem['discretization']['method']}, tolerance {problem['spectrum']['tolerance']:g}"
    ]
    lines += map(_sigma_line, report["sigmas"])
    lines += map(_shards_line, report["unfinished_shards"])
    lines += [f"damaged: {path} ({damage})" for path, damage in report["damaged"].items()]
    verdict = "inconsistent" if report["inconsistent"] else "complete" if report["complete"] else "incomplete"
    return "\n".join([*lines, verdict])


def _sigma_line(entry: dict[str, Any]) -> str:
    """Return one sigma's entry as text."""
    requested = length(entry["requested"])
    facts = [f"{requested - length(entry['missing'])} of {requested} done"]
    if entry["done"]:
        facts[0] += f" ({spelled(entry['done'])})"
        facts.append(f"largest error {entry['largest_error']:.1e}")
    if entry["outside_tolerance"]:
        facts.append(f"{entry['outside_tolerance']} outside the tolerance")
    listed = ("missing", "eigenfunctions", "boundary_functions")
    facts += [f"{key.replace('_', ' ')} {spelled(entry[key])}" for key in listed if entry[key]]
    return f"sigma = {sigma_text(float(entry['sigma']))}: {'; '.join(facts)}"


def _shards_line(entry: dict[str, Any]) -> str:
    """Return the unfinished shards of one division as text, in the notation of `sbatch --array`."""
    numbers = spelled([(number, number) for number in entry["shards"]], most=entry["of"]).replace(" ", "")
    sigmas = ", ".join(sigma_text(float(sigma)) for sigma in entry["sigmas"])
    return f"unfinished shards, of {entry['of']} for sigma = {sigmas}: {numbers}"
