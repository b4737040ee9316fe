"""`parsem status`."""

import argparse
import json
from pathlib import Path
from typing import Any

from parsem.errors import IncompleteError, InputError, ParsemError
from parsem.parallel.launcher import is_first_process
from parsem.run.outcome import Spectrum, join, shortfall
from parsem.store.folder import Inventory, Store
from parsem.store.ranges import Range, length, merged, sigma_text, spelled, spelled_request


def run(arguments: argparse.Namespace) -> None:
    if not is_first_process():
        return
    store = Store(Path(arguments.run).expanduser())
    if not (store.folder / "run.h5").is_file() or (header := store.header()) is None:
        raise InputError(f"{store.folder} is not a run folder: it has no run.h5. Name the folder given to `solve -o`.")
    inventory = store.inventory(header.problem_id)
    requests = store.requests()
    missing = inventory.missing(requests)
    tolerance = float(header.attributes["tolerance"])
    sigmas = sorted({*requests, *(piece.sigma for piece in inventory.sound)})
    spectra = [join(inventory.sound, sigma, inventory.ranges(sigma), tolerance, header.method, "") for sigma in sigmas]
    report = {
        "problem": json.loads(header.attributes["problem"]),
        "complete": bool(requests) and not missing,
        "sigmas": [_entry(s, inventory, requests.get(s.sigma, []), missing.get(s.sigma, [])) for s in spectra],
        "damaged": {str(path): damage for path, damage in inventory.damaged.items()},
    }
    print(json.dumps(report, indent=2) if arguments.json else _text(report))
    if not report["complete"]:
        lack = f"missing {spelled_request(missing)}" if missing else "it was stopped before any work"
        raise IncompleteError(f"{store.folder} is incomplete: {lack}. Repeat its `parsem solve` command to resume.")
    if message := shortfall(spectra, inventory.sound):
        raise ParsemError(message)


def _entry(spectrum: Spectrum, inventory: Inventory, requested: list[Range], missing: list[Range]) -> dict[str, Any]:
    pieces = [piece for piece in inventory.sound if piece.sigma == spectrum.sigma]
    return {
        "sigma": repr(spectrum.sigma),
        "requested": requested,
        "done": inventory.ranges(spectrum.sigma),
        "missing": missing,
        "slices": len(pieces),
        "outside_tolerance": int((~spectrum.good).sum()),
        "largest_error": float(spectrum.errors.max(initial=0).clip(max=1e300)),  # JSON has no infinity
        "eigenfunctions": merged((n, n) for piece in pieces for n in piece.eigenfunctions),
    }


def _text(report: dict[str, Any]) -> str:
    problem = report["problem"]
    lines = [
        f"{problem['domain']['shape']}, potential {problem['equation']['potential']}, "
        f"method {problem['discretization']['method']}, tolerance {problem['spectrum']['tolerance']:g}"
    ]
    for entry in report["sigmas"]:
        requested = length(entry["requested"])
        facts = [f"{requested - length(entry['missing'])} of {requested} done"]
        if entry["done"]:
            facts[0] += f" ({spelled(entry['done'])})"
            facts.append(f"largest error {entry['largest_error']:.1e}")
        if entry["outside_tolerance"]:
            facts.append(f"{entry['outside_tolerance']} outside the tolerance")
        facts += [f"{key} {spelled(entry[key])}" for key in ("missing", "eigenfunctions") if entry[key]]
        lines.append(f"sigma = {sigma_text(float(entry['sigma']))}: {'; '.join(facts)}")
    lines += [f"damaged: {path} ({damage})" for path, damage in report["damaged"].items()]
    return "\n".join([*lines, "complete" if report["complete"] else "incomplete"])
