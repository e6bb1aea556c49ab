"""Draw docs/speed.png from the first table of ratios in docs/benchmarks.md."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

_DOCS = Path(__file__).parents[1] / "docs"
_ROW = re.compile(r"^\| `([\w-]+)` \|[^|]*\|[^|]*\| (\S+) [\d.]+ \| ([\d.]+) \|", re.MULTILINE)


def ratios() -> list[tuple[str, str, float]]:
    """Each workload that has a peer, that peer, and our speed over its."""
    text = (_DOCS / "benchmarks.md").read_text(encoding="utf-8")
    table = text.split("## Against the fastest peer")[1].split("\n## ")[0]
    return [(name, peer, float(ratio)) for name, peer, ratio in _ROW.findall(table)]


def main() -> None:
    names, peers, values = zip(*ratios(), strict=True)
    figure, ax = plt.subplots(figsize=(8, 6), layout="constrained")
    bars = ax.barh(names, [value - 1 for value in values], left=1, height=0.7, color="#3a76af")
    labels = [f"{value:g}x {peer}" for value, peer in zip(values, peers, strict=True)]
    ax.bar_label(bars, labels, padding=4, fontsize=9)
    ax.set(xscale="log", xlim=(min(1, *values), 5 * max(values)), ylim=(len(names) - 0.4, -0.6))
    ax.set_xticks([1, 10, 100], ["1x", "10x", "100x"])
    ax.set_title("Speed over the fastest peer, on two CPU cores", loc="left")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(_DOCS / "speed.png", dpi=100)


if __name__ == "__main__":
    main()
