"""The spectral element discretisation of the weak form, one element at a time.

`element` builds the quadrature weights, the metric terms and the coefficients on an element's nodes, and from them its
matrices. `nodal_coefficients` gives a node on a jump or a pole its value. The
`substructuring` package joins the elements into a global operator.
"""
