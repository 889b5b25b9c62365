"""Draw the paper's four figures, and one of the wear that its welfare costs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gridflock.sim.paper.experiment import BOTTOM, CAPACITY_KWH, Scenario
from gridflock.sim.paper.study import (
    COMPARED,
    PRESENCES,
    TOPS,
    V_FRACTIONS,
    Outcomes,
    policy_runs,
    range_runs,
    v_runs,
)

_COLOURS = {
    "wmra": "#0072b2",
    "greedy": "#d55e00",
    "wmra-scaled": "#009e73",
    "proportional": "#cc79a7",
}
_LIMIT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.8}
_WELFARE = "Time-averaged welfare"


def _welfare_over_time(figure: Figure, base: Scenario, outcomes: Outcomes) -> None:
    axes = figure.subplots()
    for name in COMPARED:
        outcome = outcomes[replace(base, policy=name)]
        axes.plot(outcome.hours, outcome.welfare_path, color=_COLOURS[name], label=name)
    axes.set(title="Welfare so far, at $V = V_{max}$", xlabel="Hours", ylabel=_WELFARE)
    axes.legend()


def _welfare_over_range(figure: Figure, base: Scenario, outcomes: Outcomes) -> None:
    axes = figure.subplots()
    for presence, line in zip(PRESENCES, ("o-", "s--"), strict=True):
        for name in COMPARED:
            welfare = [outcomes[one].welfare for one in range_runs(base, name, presence)]
            axes.plot(TOPS, welfare, line, color=_COLOURS[name], label=f"{name}, p = {presence}")
    axes.set(title="Welfare by the top of the energy range", ylabel=_WELFARE)
    axes.set(xlabel="$s_{max}$ / capacity", xticks=TOPS)
    axes.legend()


def _welfare_over_v(figure: Figure, base: Scenario, outcomes: Outcomes) -> None:
    axes = figure.subplots()
    welfare = [outcomes[one].welfare for one in v_runs(base)]
    greedy = outcomes[replace(base, policy="greedy")].welfare
    axes.plot(V_FRACTIONS, welfare, "o-", color=_COLOURS["wmra"], label="wmra")
    axes.axhline(greedy, color=_COLOURS["greedy"], label="greedy")
    axes.set(title="Welfare by V", xlabel="$V / V_{max}$", ylabel=_WELFARE)
    axes.legend()


def _energy_path(figure: Figure, base: Scenario, outcomes: Outcomes) -> None:
    # Overshoots are too small to see on one car's whole range, so a close-up stands beside it.
    rows = figure.subplots(3, 2, sharex=True, sharey="col")
    for (whole, close), fraction in zip(rows, (1.0, 2.0, 5.0), strict=True):
        outcome = outcomes[replace(base, policy="wmra", v_fraction=fraction)]
        whole.plot(outcome.hours, outcome.energy_path_kwh, color=_COLOURS["wmra"], linewidth=0.7)
        for edge in (BOTTOM, base.top):
            whole.axhline(edge * CAPACITY_KWH[0], **_LIMIT)
        whole.set(ylabel=f"$V = {fraction:g}\\,V_{{max}}$", ylim=(0, CAPACITY_KWH[0]))
        close.plot(outcome.hours, 100 * outcome.fullest_path, color=_COLOURS["wmra"], linewidth=0.7)
        close.axhline(100 * base.top, **_LIMIT)
        close.set(ylim=(100 * base.top - 0.5, 100 * base.top + 0.5))
    rows[0, 0].set(title="One 23 kWh car, in kWh")
    rows[0, 1].set(title="The fullest car, in %")
    for axes in rows[-1]:
        axes.set(xlabel="Hours")


def _wear_beside_welfare(figure: Figure, base: Scenario, outcomes: Outcomes) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    for one in policy_runs(base):
        outcome, colour = outcomes[one], _COLOURS.get(one.policy, "grey")
        for axes, value in ((left, outcome.welfare), (right, outcome.wear_ratios.mean())):
            bars = axes.barh(one.policy, value, color=colour)
            axes.bar_label(bars, fmt="%.2f", padding=3)
            axes.margins(x=0.2)
    right.axvline(1.0, **_LIMIT)
    left.set(xlabel=_WELFARE)
    right.set(xlabel="Mean wear / budget")
    left.invert_yaxis()
    figure.suptitle("Welfare, and the wear that buys it")


_FIGURES = {
    "welfare-over-time": _welfare_over_time,
    "welfare-over-range": _welfare_over_range,
    "welfare-over-v": _welfare_over_v,
    "energy-path": _energy_path,
    "wear-beside-welfare": _wear_beside_welfare,
}


def draw(base: Scenario, outcomes: Outcomes, folder: Path) -> list[Path]:
    """Write every figure to a folder as PNG, and return the paths."""
    paths = []
    for name, fill in _FIGURES.items():
        figure = Figure(figsize=(6.4, 4.2), layout="constrained")
        fill(figure, base, outcomes)
        paths.append(folder / f"{name}.png")
        figure.savefig(paths[-1], dpi=100)
    return paths
