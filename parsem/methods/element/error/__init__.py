"""The a posteriori error estimate of the element method, which decides whether an eigenvalue is good or marked.

It is an estimate with safety factors, not a bound. It is made in three steps.

**1. Each eigenvector.** For a computed u with ∫u² = 1, the value reported is the Rayleigh quotient λ = a(u, u),
evaluated on the nodes. Its absolute error is estimated by

    e = Σ_elements Σ_axes (T + A) + G.

- T, the *truncation* error, is the energy ∫|∇u|² of the modes that the element lacks along the axis. With
  E₁, ..., E₄ the energies of its four highest modes, the highest first, and p the degree,

      δ = (E₁ + E₂) / (E₃ + E₄),    q = √max(δ, δ_corner, 0.001),    T = s (E₁ + q E₂) min(4q / (1 − q), 2p).

  δ is the measured *coefficient decay*. δ_corner is the slower decay that a singular corner nearby implies, by its
  Bernstein ellipse, and s ≥ 1 is a safety factor for curved elements and for high barriers of V. Beside a concave
  boundary, E₁ + E₂ is also kept above a fraction of E₃ + E₄. With a band-limited rule the modes are prolate functions,
  and T includes the rule's *floor*, its quadrature error on the waves inside its band.
- A, the *aliasing* error, comes from knowing V, σ and the Jacobian only at the nodes. With I the interpolation there,
  and V − IV = S + R split into a polynomial S of degree 2p and a rest,

      A = 2 ∫ |R| u² + 2 min(∫ |S| u², 2|Q| + η ∫ |S| u²) + j (max|λ − V| ∫ u² + ∮ |σ| u²),

  and likewise for σ(x). Q is the quadrature's measured error in ∫ (IV + S − λ) u², and j is its relative error in the
  Jacobian. η = 10⁻⁴ + max|S| (h/2p)², for an element of length h, covers a Q that is small by chance and the term of
  second order. The axis that resolves V or σ worst is charged with its terms in full, and the others in proportion.
  With polynomials, the quadrature's error in the product IV u² is added, from a bound or from Q. With any rule,
  so is its error on the side bands of an oscillating V.
- G, the *algebraic* error, is what the eigensolver adds. With θ the Ritz value, c = 100 max|λ − θ| over the window, b
  the bound from the Krylov residual, gap the distance to the nearest other λ or end of the window, and ε the machine
  precision,

      G = |λ − θ| clip(c / gap, 0.02, 1) + b + 200 ε (∫|∇u|² + ∫|V| u² + ∮|σ| u²).

**2. Each index.** The estimates e belong to vectors, but users ask for the n-th eigenvalue. Sorting the ends λ ± e of
the error bars allows for values that have changed places. *Pollution* is an error so large that a mode may have left
the slice and shifted the indices of others. An error is taken for pollution if it exceeds both the tolerance and a
fiftieth of the mean spacing, and is then passed on to those others. Since a mode that has left cannot be measured, the
errors that any mode could have on the mesh are tested in the same way: as a wave, from the residuals of V and σ, and in
its decaying tail. None of those uses an eigenvector, so a well that no computed state reaches is not overlooked.

**3. Relative errors.** The stored estimate is e / max(|λ| − e, |λ|/2, 1/diameter²). An eigenvalue is good if that is
within the tolerance, and is otherwise marked.

In array shapes, E is the number of the mesh's elements, d the dimension, m the number of eigenvalues, and *grid an
element's nodes by axis. docs/developers.md defines slice, window, team, collective and local.

The modules are:

- `estimator`: `ErrorEstimator`, the entry point, which runs these steps on one mesh;
- `target`: the tolerance and what it is relative to, and step 3;
- `local`: the integrals on one element;
- `truncation` and `band_floor`: T;
- `residual`: S and R;
- `aliasing` and `side_bands`: the terms of A;
- `algebraic`: G;
- `assessment`: the sums over elements and ranks that end step 1;
- `pollution`: step 2;
- `plane_wave`: T for a plane wave, which step 2 and the a priori hp sizing use;
- `unseen` and `decaying_tails`: the other errors of modes that were not computed, for step 2;
- `indicators`: T and A by element, which the a posteriori refinement uses.

Each constant stands at the top of the module that uses it, with its origin. docs/method.md has them in one table.
"""
