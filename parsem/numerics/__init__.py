"""General numerical tools on plain arrays: Gauss-Lobatto rules, Bessel functions, root finding and Weyl's law."""
