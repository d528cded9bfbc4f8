"""The paper's three figures, with one colour for each data set."""

from pathlib import Path

from matplotlib.figure import Figure


def draw(results: list, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, fill in (("error", _error), ("cost", _cost), ("speed-up", _speed_up)):
        figure = Figure(figsize=(9, 3.3), layout="constrained")
        panels = figure.subplots(1, 2, sharey=fill is not _cost)
        fill(panels, results)
        for panel in panels:
            panel.grid(alpha=0.25)
            panel.spines[["top", "right"]].set_visible(False)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right", frameon=False)
        figure.savefig(folder / f"paper-{name}.png", dpi=110)


def _line(panel, index: int, each, x, y) -> None:
    panel.plot(x, y, "o-", markersize=3, color=f"C{index}", label=each.name.replace("$", r"\$"))


def _error(panels, results: list) -> None:
    epsilons = results[0].epsilons
    for panel, measure in zip(panels, ("mean", "largest"), strict=True):
        for index, each in enumerate(results):
            _line(panel, index, each, epsilons, each.by_epsilon[measure])
            panel.plot(epsilons, each.by_epsilon[f"{measure} flipped"], ":", color=f"C{index}")
        panel.plot([], [], ":", color="grey", label="flipped")
        panel.plot(epsilons, [epsilon / 2 for epsilon in epsilons], "k--", label="guarantee, ε/2")
        panel.set(xscale="log", xlabel="ε", title=f"{measure.capitalize()} relative error")
        panel.set_yscale("log", nonpositive="mask")


def _cost(panels, results: list) -> None:
    titles = {"time": "µs for an update and a read", "marks": "Marks in the compressed list"}
    for panel, (measure, title) in zip(panels, titles.items(), strict=True):
        for index, each in enumerate(results):
            _line(panel, index, each, each.by_epsilon["mean"], each.by_epsilon[measure])
        panel.set(xlabel="mean relative error", title=title, ylim=(0, None))


def _speed_up(panels, results: list) -> None:
    titles = {"paper": "The paper's estimator, ε = 0.1", "exact": "The exact estimator"}
    for panel, (measure, title) in zip(panels, titles.items(), strict=True):
        for index, each in enumerate(results):
            _line(panel, index, each, each.sizes, each.by_size[measure])
        panel.set(xlabel="window size", title=title)
    panels[0].set(ylabel="times faster than a walk", ylim=(0, None))
