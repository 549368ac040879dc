# SPDX-License-Identifier: GPL-2.0
"""The look of the manual's plots."""

import matplotlib
from matplotlib.figure import Figure

from results import OUT

matplotlib.rcParams.update({"font.size": 9, "axes.grid": True, "grid.alpha": 0.3,
                            "axes.spines.top": False, "axes.spines.right": False})


def panels(count, title, rows=1, **options):
    figure = Figure(figsize=(3.3 * count / rows, 3.3 * rows), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, count // rows, **options)


def errors(figures, scale=1):
    """Error bars, from the median to the least and to the most."""
    return [[scale * abs(figure[end] - figure["median"]) for figure in figures]
            for end in ("min", "max")]


def bars(panel, figures):
    """Medians with their range; lpns stands out."""
    panel.barh(list(figures), [figure["median"] for figure in figures.values()],
               xerr=errors(figures.values()),
               color=["C0" if name.startswith("lpns") else "0.7" for name in figures])
    panel.invert_yaxis()
    panel.yaxis.grid(False)


def save(figure, name):
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / name, dpi=100, bbox_inches="tight")
    print(f"wrote {OUT / name}")
