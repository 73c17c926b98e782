"""Draws the README's picture from the first table of docs/performance.md."""

import re
from pathlib import Path

from matplotlib import pyplot

DOCS = Path(__file__).parents[1] / "docs"


def leads():
    """For each row: its title, the geometric mean of the leads, and the least lead."""
    page = (DOCS / "performance.md").read_text(encoding="utf-8")
    rows = re.findall(
        r"^\| \[(.+?)\]\(#.+?\) \|.*\| ([\d.]+)× \| ([\d.]+)× \|$", page, re.MULTILINE
    )
    return [(title, float(mean), float(least)) for title, mean, least in rows]


if __name__ == "__main__":
    titles, means, least = zip(*reversed(leads()), strict=True)
    figure, axes = pyplot.subplots(figsize=(7.5, 0.36 * len(titles) + 1), layout="constrained")
    bars = axes.barh(titles, [mean - 1 for mean in means], left=1, label="Geometric mean")
    axes.bar_label(bars, [f"{mean:g}×" for mean in means], padding=3)
    axes.plot(least, titles, "k|", markersize=12, label="Worst model")
    axes.axvline(1, color="gray", linewidth=0.8)
    axes.set_xscale("log")
    axes.set_xticks([0.3, 1, 3, 10, 30], ["0.3×", "1×", "3×", "10×", "30×"])
    axes.set_xlim(0.8 * min(least), 2 * max(means))
    axes.set_xlabel("The fastest peer's time over apgmodel's")
    axes.legend(loc="lower right", frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / "leads.png", dpi=110)
