"""The example notebook runs from top to bottom. Its cells are plain Python, so that needs no Jupyter."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

NOTEBOOK = Path(__file__).parents[1] / "jobs" / "examples" / "gaps-and-husimi.ipynb"


def test_it_goes_from_a_shape_to_the_gaps_and_husimi_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    shown, names = [], {}

    def show():
        plt.gcf().canvas.draw()
        shown.append([axes.has_data() for axes in plt.gcf().axes])
        plt.close("all")

    monkeypatch.setattr(plt, "show", show)
    for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), cell["id"], "exec"), names)
    assert names["gaps"].limit == pytest.approx(2 * (4 + np.pi / 2) / (1 + np.pi / 4))
    assert len(shown) == 3 and all(map(all, shown)) and not list(tmp_path.iterdir())
