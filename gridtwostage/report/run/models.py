"""What each grid model promises, against what the exact power flow finds for the same set-points."""

from os import PathLike

from matplotlib.figure import Figure

from gridtwostage.errors import InputError
from gridtwostage.evaluation.result import Result
from gridtwostage.report.output import style
from gridtwostage.report.run.buses import columns, fill_quantiles, name_ticks

_LOW, _HIGH = 0.05, 0.95


def draw(results: dict[str, Result], path: str | PathLike[str]) -> None:
    """A panel for each plan, headed by its key, in a .png, .pdf or .svg file."""
    if not results:
        raise InputError("there is no result to draw", "Give one for each model", file=path)
    style.save(models_figure(results), path)


@style.styled()
def models_figure(results: dict[str, Result]) -> Figure:
    plans = {f"{r.plan.scheme} on {style.label(r.plan.scenario.name, 20)}" for r in results.values()}
    title = "Promised and real voltages" + (f": {plans.pop()}" if len(plans) == 1 else "")
    figure, axes = style.panels(title, 1, 3.0, len(results), sharey=True)
    for ax, (name, result) in zip(axes, results.items(), strict=True):
        promised, real, scenario = (
            result.evaluation.on_model,
            result.evaluation.ac_check,
            result.plan.scenario,
        )
        terminals = columns(scenario)
        fill_quantiles(
            ax, promised.buses, terminals, _LOW, _HIGH, color=style.SKY, linewidth=2.5, label="promised"
        )
        look = {"facecolor": "none", "edgecolor": style.RED, "linewidth": 0.9, "hatch": "////"}
        fill_quantiles(ax, real.buses, terminals, _LOW, _HIGH, label="real (AC power flow)", **look)
        style.draw_bands(ax, scenario.voltage)
        ax.set_title(style.label(name, 24), fontweight="bold", pad=32)
        kept = result.ac_verdict.kept
        lines = (
            (f"promised: {style.percent(promised.tight_violation_rate)} outside", 17, style.INK),
            (
                f"real: {style.percent(real.tight_violation_rate)}, {'kept' if kept else 'MISSED'}",
                4,
                style.INK if kept else style.RED,
            ),
        )
        for text, rise, colour in lines:
            ax.annotate(text, (0, 1), (0, rise), "axes fraction", "offset points", color=colour)
        name_ticks(ax, scenario, terminals, 36 // len(results))
        ax.set_xlabel("Bus, along the feeder")
        ax.grid(False, axis="x")
    axes[0].set_ylabel(f"Voltage (pu)\n{_LOW:.0%} to {_HIGH:.0%} quantiles")
    style.legend_below(figure, axes)
    return figure
