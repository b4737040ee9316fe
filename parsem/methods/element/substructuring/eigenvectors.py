"""The eigenvectors of a window, in the unknowns of the element method, and their values on the nodes."""

from dataclasses import dataclass

from parsem.arrays import Floats
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.substructuring.shifted_matrix import Form


@dataclass(frozen=True)
class ElementVectors:
    """m eigenvectors on a rank's own elements, with norms close to 1 in the mass matrix. Local.

    They are kept in the unknowns of the form in which they were computed, since those of a reduced form are far
    fewer than the nodes. `nodal_values` expands them one element at a time.
    """

    subproblem: Subproblem
    form: Form
    eigenvalues: Floats  # (m,)
    modal_coordinates: list[Floats]  # for each of the rank's elements, (near modes, m)
    skeleton_values: list[Floats]  # for each of the rank's elements, (its skeleton nodes, m)

    def nodal_values(self, position: int, columns: slice = slice(None)) -> Floats:
        """Return the (nodes, m) values on one of the rank's elements, or only some of their columns."""
        modal, on_skeleton = self.modal_coordinates[position], self.skeleton_values[position]
        return self.form.nodal_values(position, modal[:, columns], on_skeleton[:, columns], self.eigenvalues[columns])
