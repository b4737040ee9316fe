"""The measured values, as Markdown tables."""

from collections import defaultdict

CONSTANTS = ["σ", "C", "fitted C"]
# For each table: its title and its columns.
HEADINGS = {
    "accuracy": (
        "Eigenvalues within 1e-8 of the reference, for N unknowns",
        ["problem", "σ", "N", "solved", "within 1e-8", "before the first miss", "paper", "wrongly marked good"],
    ),
    "partitions": ("Unknowns of the paper's partitions", ["domain", "elements", "degree", "counted", "paper"]),
    "solved partitions": (
        "The paper's partitions, solved for V = x² + y² and σ = 1",
        [
            "domain",
            "degree",
            "solved",
            "within 1e-8",
            "before the first miss",
            "largest error",
            "wrongly marked good",
        ],
    ),
    "corner": (
        "The second Neumann eigenvalue on the paper's L-shape partition",
        ["degree p", "λ_2", "relative error", "error × p^(8/3)"],
    ),
    "gaps": (
        "Mean gaps, with 95% intervals",
        ["domain", "V", "σ", "n", "G_n", "limit", "extrapolated limit", "rate", "paper's rate"],
    ),
    "single gaps": ("Single gaps in 1D", ["V", "σ", "n", "g_n - limit", "rate", "paper's rate"]),
    "second term 2D": (
        "The second term in the plane",
        ["domain", *CONSTANTS, "G_5000 − limit", "predicted", "off by", "with D/n", "smoothed", "oscillation"],
    ),
    "second term 3D": (
        "The second term in solids",
        ["domain", *CONSTANTS, "G_1000000 − limit", "predicted", "off by", "with sawtooth", "smoothed", "oscillation"],
    ),
    "second term 1D": ("The second term on (0, 3)", [*CONSTANTS, "1000 (G_1000 − limit)", "exact C + D/1000"]),
    "second term further": (
        "The second term with other walls and a potential",
        ["problem", "n", *CONSTANTS, "limit", "extrapolated limit"],
    ),
}


class ResultTables:
    """The rows of the tables in `HEADINGS`, collected while the figures are drawn."""

    def __init__(self) -> None:
        self._rows: dict[str, list[list[str]]] = defaultdict(list)

    def add(self, table: str, *cells: object) -> None:
        """Add a row to a table. A row that two figures share appears once."""
        if (row := [str(cell) for cell in cells]) not in self._rows[table]:
            self._rows[table].append(row)

    def markdown(self) -> str:
        """Return the tables that have rows, with aligned columns."""
        blocks = []
        for table, (title, columns) in HEADINGS.items():
            if rows := self._rows[table]:
                widths = [max(map(len, column)) for column in zip(columns, *rows, strict=True)]
                lines = [columns, ["-" * width for width in widths], *rows]
                text = "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
                blocks.append(f"### {title}\n\n{text}\n")
        return "\n".join(blocks)
