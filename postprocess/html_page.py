"""The report as one self-contained HTML page. Every text is escaped here, and nowhere else."""

import base64
import io
from dataclasses import dataclass, field
from html import escape

from matplotlib.figure import Figure

from postprocess.summaries import Rows

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white; max-width: 78rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }
h2 { border-bottom: 2px solid #0072B2; margin-top: 2.5rem; }
nav a { margin-right: 1rem; }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 30rem), 1fr)); gap: 1rem 2rem;
        align-items: start; margin-bottom: 1rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { border-bottom: 1px solid #ddd; padding: .15rem .6rem; text-align: left; vertical-align: top; }
th { font-weight: 500; color: #555; }
th[scope=row] { min-width: 11rem; }
th[scope=col] { font-weight: 600; color: inherit; border-bottom: 2px solid #999; white-space: nowrap; }
td { min-width: 9rem; overflow-wrap: break-word; }
.table { overflow-x: auto; margin-bottom: 1rem; }
figure { margin: 0; }
figure.wide { grid-column: 1 / -1; }
img { max-width: 100%; height: auto; }
figcaption { color: #555; font-size: 13px; }
.warning { border-left: 4px solid #D55E00; background: #fdf1e7; padding: .4rem .8rem; }
"""
FIGURE_DPI = 110
WIDE_FIGURE = 8  # inches; a wider figure takes a whole row of the page


@dataclass
class Subsection:
    """A heading with an optional note, a table, and a grid of figures."""

    title: str
    note: str = ""
    table: list[Rows] = field(default_factory=list)  # its columns: one for each σ, which its first row names
    figures: list[str] = field(default_factory=list)  # HTML from `embed_figure`


@dataclass
class Section:
    """The part of the page for one run, with the warnings about its data at the top."""

    title: str
    subsections: list[Subsection]
    warnings: list[str] = field(default_factory=list)


def embed_figure(figure: Figure, caption: str) -> str:
    """Return the HTML of a figure, with its image inline as PNG."""
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=FIGURE_DPI)
    data = base64.b64encode(content.getvalue()).decode()
    opening = '<figure class="wide">' if figure.get_figwidth() > WIDE_FIGURE else "<figure>"
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{data}">'
    return f"{opening}{image}<figcaption>{escape(caption)}</figcaption></figure>"


def _table(columns: list[Rows]) -> str:
    """Return one table with a row for every label that some column has. The row "sigma" becomes its head."""
    labels: list[str] = []
    for rows in columns:
        position = len(labels)
        for label, _ in reversed(rows):  # a new label goes before the one that follows it in its own column
            if label not in labels:
                labels.insert(position, label)
            position = labels.index(label)
    lines = []
    for label in labels:
        texts = [escape(dict(rows).get(label, "")) for rows in columns]
        if label == "sigma":
            cells = "<td></td>" + "".join(f'<th scope="col">σ = {text}</th>' for text in texts)
        else:
            cells = f'<th scope="row">{escape(label)}</th>' + "".join(f"<td>{text}</td>" for text in texts)
        lines.append(f"<tr>{cells}</tr>")
    return f'<div class="table"><table>{"".join(lines)}</table></div>' if lines else ""


def render(title: str, sections: list[Section]) -> str:
    """Return the HTML of the whole page."""
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{STYLE}</style></head><body><h1>{escape(title)}</h1>",
    ]
    if len(sections) > 1:
        links = (f'<a href="#run{number}">{escape(section.title)}</a>' for number, section in enumerate(sections))
        lines.append(f"<nav>{''.join(links)}</nav>")
    for number, section in enumerate(sections):
        lines.append(f'<h2 id="run{number}">{escape(section.title)}</h2>')
        lines += [f'<p class="warning">{escape(text)}</p>' for text in section.warnings]
        for part in section.subsections:
            lines.append(f"<h3>{escape(part.title)}</h3>" + (f"<p>{escape(part.note)}</p>" if part.note else ""))
            lines += [_table(part.table), '<div class="grid">', *part.figures, "</div>"]
    return "\n".join([*lines, "</body></html>\n"])
