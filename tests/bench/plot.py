# SPDX-License-Identifier: GPL-2.0
"""The look of the manual's plots."""

import matplotlib
from matplotlib.figure import Figure

from results import OUT

matplotlib.rcParams.update({"font.size": 9, "axes.grid": True, "grid.alpha": 0.3,
                            "axes.spines.top": False, "axes.spines.right": False})


def panels(count, title, **options):
    figure = Figure(figsize=(3.3 * count, 3.3), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(1, count, **options)


def bars(panel, figures):
    """Medians with their range; lpns stands out."""
    medians = [figure["median"] for figure in figures.values()]
    errors = [[abs(figure[end] - figure["median"]) for figure in figures.values()]
              for end in ("min", "max")]
    panel.barh(list(figures), medians, xerr=errors,
               color=["C0" if name.startswith("lpns") else "0.7" for name in figures])
    panel.invert_yaxis()
    panel.yaxis.grid(False)


def save(figure, name):
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / name, dpi=100)
    print(f"wrote {OUT / name}")
