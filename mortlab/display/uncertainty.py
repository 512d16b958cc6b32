"""Plots of draws: fan charts, trace plots, the calibration of intervals, and a prior beside its posterior."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mortlab.display import style, trends
from mortlab.display.by_age import Look, mark_zeros, wants_log
from mortlab.display.names import Times, literal, series_facts, symbol_mathtext
from mortlab.display.profile import QUANTITIES
from mortlab.display.style import Layer
from mortlab.support.arrays import Array
from mortlab.support.errors import tails

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType

# A fan's inner band, as a share of its outer one: 50% inside 90%.
_INNER_BAND = 5 / 9


class Fan(NamedTuple):
    """One series, by year or by age: its observed values, and its forecast's median and two (lower, upper) bands."""

    observed_at: Array
    observed: Array
    forecast_at: Array
    median: Array
    outer: Array
    inner: Array


def band_probabilities(level: float) -> list[float]:
    """Return the probabilities of a fan's median, of the ends of its outer band, and of those of its inner one."""
    return [0.5, *tails(level), *tails(level * _INNER_BAND)]


def bands(values: Array, level: float | None) -> tuple[Array, Array, Array]:
    """Return the median over the first axis, and a fan's outer and inner bands. With no level they have no width."""
    quantiles = np.quantile(values, [0.5] * 5 if level is None else band_probabilities(level), axis=0)
    return quantiles[0], quantiles[1:3], quantiles[3:]


def draw_fan(ax: Axes, fan: Fan, colour: ColorType, dots_colour: ColorType) -> Line2D:
    """Draw the dots, the bands and the median, which is returned."""
    # Where forecasts share their data, the first one's dots stay on top.
    ax.plot(fan.observed_at, fan.observed, "o", ms=2.5, color=dots_colour, zorder=2 - len(ax.lines) / 1000)
    marker = "_" if len(fan.forecast_at) == 1 else ""  # a line of one point would be invisible
    (median,) = ax.plot(fan.forecast_at, fan.median, color=colour, lw=1.6, gid="median", marker=marker)
    for lower, upper in (fan.outer, fan.inner):
        if len(fan.forecast_at) == 1:
            ax.vlines(fan.forecast_at, lower, upper, color=colour, alpha=0.25, lw=6)
        else:
            ax.fill_between(fan.forecast_at, lower, upper, color=colour, alpha=0.17, lw=0)
    return median


def fan_chart(
    ax: Axes | None,
    fans: Mapping[trends.SeriesKey, Fan],
    column: str,
    model: str,
    times: Times,
    facts: Mapping[str, str],
    level: float | None,
    look: Look,
) -> Axes:
    """Draw each series' fan. `facts` has either the "age" or the "year" that is held."""
    ax = style.axes(ax)
    is_log = wants_log(ax, column, look.log)
    is_by_year = "age" in facts
    quantity = trends.quantity_of(column) if is_by_year else QUANTITIES.get(column, column)
    in_words = "no bands" if level is None else f"{level * _INNER_BAND:.0%} and {level:.0%} bands"
    facts = {**facts, "quantity": quantity, "bands": in_words}
    series = list(fans)
    layers = []
    for key, colour in zip(series, trends.colours_of(ax, series, look.color, joins_data=True)):
        lines = {"median": draw_fan(ax, fans[key], colour, colour)}
        if is_log:
            mark_zeros(ax, fans[key].observed_at, fans[key].observed, colour)
        names = {"median": trends.entry_for(look.label, key, series) or model}
        layers.append(Layer({**series_facts(*key), **facts}, colour, lines, names, look.label is not None))
    style.add_layers(ax, *layers)
    trends.label_quantity(ax, is_log)
    if is_by_year:
        times.label_axis(ax)
    else:
        ax.set_xlabel("Age (years)")
    style.legend(ax, title=f"Median, {style.shared_fact(ax, 'bands') or 'bands'}")
    return ax


def trace(ax: Axes | None, chains: Array, series: trends.SeriesKey, quantity: str, look: Look) -> Axes:
    """Draw (chain, draw) values. Alone, each chain has a colour. Overlaid, each quantity or series has one."""
    ax = style.axes(ax)
    colour = style.next_colour(ax) if look.color is None else look.color
    lines = {}
    for index, chain in enumerate(chains):
        (lines[f"chain {index}"],) = ax.plot(chain, lw=0.5, alpha=0.8, color=style.colour_at(index))
    facts = {**series_facts(*series), "quantity": quantity}
    style.add_layers(ax, Layer(facts, colour, lines, {"chain 0": look.label or "draws"}, look.label is not None))
    layers = style.layers_on(ax)
    if len(layers) > 1 or look.color is not None:
        for layer in layers:
            for line in layer.lines.values():
                line.set_color(layer.colour)
    if len(layers) > 1 or look.label:
        style.legend(ax)
    ax.set(xlabel="Draw", ylabel=style.shared_fact(ax, "quantity") or "Value")
    style.set_title(ax)
    return ax


def calibration(ax: Axes | None, pits: Mapping[str, Array], look: Look) -> Axes:
    """Draw, for each model, the share of cases inside central intervals of every level."""
    ax = style.axes(ax)
    levels = np.linspace(0, 0.99, 34)
    ax.plot([0, 1], [0, 1], ":", color="0.4", lw=1)
    for index, (name, pit) in enumerate(pits.items()):
        covered = (np.abs(pit - 0.5)[:, None] <= levels / 2).mean(axis=0)
        colour = style.next_colour(ax) if look.color is None else look.color
        dash = "-" if look.color is None else style.LINE_STYLES[index % len(style.LINE_STYLES)]
        (line,) = ax.plot(levels, covered, dash, color=colour)
        if look.label:
            name = look.label if len(pits) == 1 else f"{look.label}, {literal(name)}"
        style.add_layers(ax, Layer({}, colour, {"coverage": line}, {"coverage": name}, look.label is not None))
    ax.set(xlabel="Level of the interval", ylabel="Share of cases covered")
    style.legend(ax)
    return ax


class ParameterDraws(NamedTuple):
    """Draws of one parameter, before and after the data."""

    name: str
    meaning: str
    is_log: bool
    prior: Array
    posterior: Array


def draw_prior_and_posterior(ax: Axes, draws: ParameterDraws) -> None:
    """Draw two histograms of the same height, each with bins of its own, since one may be far narrower."""
    bins = 28
    for values, label, colour in [(draws.prior, "prior", style.GREY), (draws.posterior, "posterior", style.BLUE)]:
        low, high = np.quantile(values, [0.005, 0.995])  # a few stray draws must not set the range
        edges = np.geomspace(low, high, bins + 1) if draws.is_log else np.linspace(low, high, bins + 1)
        counts, _ = np.histogram(values, edges)
        heights = counts / counts.max()
        ax.stairs(heights, edges, fill=True, color=colour, alpha=0.45, label=label)
        ax.stairs(heights, edges, color=colour, lw=0.8)
    ax.set(
        xscale="log" if draws.is_log else "linear",
        yticks=[],
        ylim=(0, 1.05),
        xlabel=parameter_label(draws.name, draws.meaning),
    )
    ax.spines["left"].set_visible(False)
    if draws.is_log:
        ax.tick_params(axis="x", which="minor", labelbottom=np.ptp(np.log10(ax.get_xlim())) < 0.5)


def parameter_label(name: str, meaning: str) -> str:
    """Join a parameter's symbol and its meaning, in lines short enough for a small panel."""
    return f"{symbol_mathtext(name)}: {literal(textwrap.fill(meaning, 26))}" if meaning else symbol_mathtext(name)
