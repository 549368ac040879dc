# SPDX-License-Identifier: GPL-2.0
"""The look of the manual's plots."""

import matplotlib
from matplotlib.figure import Figure

from rig import OUT

matplotlib.rcParams.update({"font.size": 9, "axes.grid": True, "grid.alpha": 0.3,
                            "axes.spines.top": False, "axes.spines.right": False})


def panels(count, title, **options):
    figure = Figure(figsize=(3.3 * count, 3.3), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(1, count, **options)


def save(figure, name):
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / name, dpi=100)
    print(f"wrote {OUT / name}")
