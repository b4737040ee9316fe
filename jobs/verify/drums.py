"""Check that the two isospectral drums of Gordon, Webb and Wolpert agree within twice the tolerance.

python -m jobs.verify.drums [COUNT]    # 2,000 by default
"""

import sys

from jobs.examples.drums import difference

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    for sigma in ("dirichlet", "neumann"):
        found = difference(sigma, count)
        print(f"{sigma}: the first {count} eigenvalues of the two drums agree within {found:.1e}", flush=True)
        if not found <= 2e-8:
            raise SystemExit("the spectra differ")
