"""The two Gordon-Webb-Wolpert drums agree within 2e-8:  python -m jobs.verify.drums [COUNT]"""

import sys

from jobs.examples.drums import difference

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    for sigma in ("dirichlet", "neumann"):
        found = difference(sigma, count)
        print(f"{sigma}: the first {count} eigenvalues of the two drums agree within {found:.1e}", flush=True)
        if not found <= 2e-8:
            raise SystemExit("the spectra differ")
