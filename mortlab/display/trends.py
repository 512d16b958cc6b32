"""Plots by year: trends and Lexis surfaces.

A trend has one number for each table, such as a life expectancy or a parameter of many fits. A surface has a value for
each year and age, as a colour, so that a cohort runs along a rising diagonal.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd

from mortlab.display import style
from mortlab.display.by_age import Look, mark_zeros, wants_log
from mortlab.display.names import Times, literal, population_name, series_facts, words
from mortlab.display.profile import QUANTITIES
from mortlab.display.style import Layer
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.typing import ColorType

SeriesKey = tuple[str, str]  # population and sex


def colours_of(
    ax: Axes, series: Sequence[SeriesKey], color: ColorType | None, joins_data: bool = False
) -> list[ColorType]:
    """Colour each series: as asked, by sex if only that varies, or else in turn.

    With `joins_data`, a series whose data alone are already drawn, with no label, keeps their colour.
    """
    if color is not None:
        return [color] * len(series)
    layers = style.layers_on(ax)
    if not layers and len(series) > 1 and len({population for population, _ in series}) == 1:
        return [style.SEX_COLOURS[sex] for _, sex in series]
    used = [layer.colour for layer in layers]
    chosen: list[ColorType] = []
    for each in series:
        same = [layer for layer in layers if series_facts(*each).items() <= layer.facts.items()]
        has_only_data = len(same) == 1 and same[0].is_data and not same[0].is_labelled
        chosen.append(same[0].colour if joins_data and has_only_data else style.unused_colour([*used, *chosen]))
    return chosen


def entry_for(label: str | None, series: SeriesKey, every: Sequence[SeriesKey]) -> str:
    """Return the legend entry that the user's label gives one of several series, or '' if there is no label."""
    if label is None:
        return ""
    population, sex = series
    details = [literal(population_name(population))] if len({each[0] for each in every}) > 1 else []
    if len({each[1] for each in every}) > 1:
        details.append(sex)
    return ", ".join([label, *details])


def label_quantity(ax: Axes, is_log: bool) -> None:
    """Name what is drawn, with its age if all layers share one, and set the title."""
    quantity = "; ".join(style.fact_values(ax, "quantity"))
    age = style.shared_fact(ax, "age")
    if age:
        name = quantity.removesuffix(" (years)")
        quantity = f"{name} {age}{quantity.removeprefix(name)}"
    style.set_scale(ax, quantity, is_log)
    style.set_title(ax)


def quantity_of(column: str) -> str:
    """Name a life-table column at one age, where deaths are those of the whole age group."""
    return "Deaths of 100,000 born" if column == "dx" else QUANTITIES.get(column, column)


def plot_column(
    ax: Axes | None, frame: pd.DataFrame, times: Times, column: str, age: str, look: Look, model: str = ""
) -> Axes:
    """Draw a life-table column at one age, from a frame such as `plot` takes.

    `age` is in words, and `model` names whose values they are, unless they are the data's.
    """
    ax = _axes_for(ax, frame)
    is_log = wants_log(ax, column, look.log)
    facts = {"quantity": quantity_of(column), "age": age}
    style.set_scale(ax, "", is_log)
    plot(ax, frame, times, facts, look, model)
    label_quantity(ax, is_log)
    if look.label or model or len(ax.get_legend_handles_labels()[1]) > 1:
        draw_legend = style.legend_above_data if "lower" in frame else style.legend
        draw_legend(ax)
    return ax


def plot(
    ax: Axes | None, frame: pd.DataFrame, times: Times, facts: Mapping[str, str], look: Look, name: str = ""
) -> Axes:
    """Draw a line for each series, or for several populations in one year, a dot for each.

    `frame` has population, sex, year and estimate. It may have lower and upper, and `flag`, a word or '' for each row.
    `name` begins the legend entries, unless the user gave a label.
    """
    ax = _axes_for(ax, frame)
    is_on_years = frame["population"].nunique() == 1 or ax.get_xlabel() == times.title
    if frame["year"].nunique() > 1 or (is_on_years and frame["year"].notna().all()):
        dated = frame.dropna(subset="year")
        _draw_by_year(ax, dated.assign(year=times.middles(dated["year"])), facts, look, name)
        times.label_axis(ax)
    else:
        year = "".join(times.name(int(year)) for year in frame["year"].dropna().unique())
        _draw_by_population(ax, frame, {"year": year, **facts}, look, name)
    return ax


def plot_shares(
    ax: Axes | Collection[Axes] | None, frame: pd.DataFrame, times: Times, look: Look, title: str = ""
) -> Axes | Array:
    """Draw a mixture's shares of deaths. The frame is as for `plot`, with the further column `component`.

    Each component has a panel of its own, since a small one would not show beside the largest.
    """
    colours = style.component_colours(list(frame["component"].unique()))
    advice = "Pass one for each component."
    panels = style.panels(len(colours), (3.4, 3.2)) if ax is None else style.given_panels(ax, len(colours), advice)
    is_alone = len(frame[["population", "sex"]].drop_duplicates()) == 1 and look.label is None
    for panel, (component, colour) in zip(panels, colours.items()):
        own_look = look._replace(color=colour) if is_alone and look.color is None else look
        plot(panel, frame[frame["component"] == component], times, {}, own_look)
        style.set_scale(panel, "Share of all deaths", bool(look.log))
        panel.set_title(literal(words(component).capitalize()))
        if not look.log:
            panel.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    whose = [style.shared_fact(panels[0], key) for key in ("population", "sex", "year")]
    style.shared_legend(panels, literal(", ".join(filter(None, [*whose, title.lower()]))))
    return style.one_or_all(panels)


_MANY_POPULATIONS, _INCHES_PER_NAME = 25, 0.105


def _axes_for(ax: Axes | None, frame: pd.DataFrame) -> Axes:
    """Make a new figure wide enough to name each of many populations in one year."""
    count = frame["population"].nunique()
    if ax is None and count > _MANY_POPULATIONS and frame["year"].nunique() <= 1:
        (ax,) = style.panels(1, (float(np.clip(1 + count * _INCHES_PER_NAME, 6.8, 12)), 4.6))
    return style.axes(ax)


def _draw_by_year(ax: Axes, frame: pd.DataFrame, facts: Mapping[str, str], look: Look, name: str) -> None:
    by_series = dict(list(frame.groupby(["population", "sex"], sort=False)))
    series = list(by_series)
    colours, dashes = colours_of(ax, series, look.color), ["-"] * len(series)
    populations = list(frame["population"].unique())
    if frame["sex"].nunique() > 1 and (len(populations) > 1 or look.color is not None):
        sex_dashes = {"female": "-", "male": "--", "total": ":"}
        dashes = [sex_dashes[sex] for _, sex in series]
        if look.color is None:
            colours = [style.colour_at(populations.index(population)) for population, _ in series]
    elif len(series) > len(style.COLOURS):
        rounds = [index // len(style.COLOURS) for index in range(len(series))]
        dashes = [style.LINE_STYLES[each % len(style.LINE_STYLES)] for each in rounds]

    layers = []
    for (key, rows), colour, dash in zip(by_series.items(), colours, dashes):
        rows = rows.sort_values("year")
        dotted = None if len(series) <= 2 else style.isolated(rows["estimate"].to_numpy())
        (line,) = ax.plot(
            rows["year"], rows["estimate"], ls=dash, lw=1.1, marker="o", markevery=dotted, ms=2.5, color=colour
        )
        if "lower" in rows:
            ax.fill_between(rows["year"], rows["lower"], rows["upper"], color=colour, alpha=0.2, lw=0)
            if len(rows) == 1:  # a band of one year has no width
                ax.vlines(rows["year"], rows["lower"], rows["upper"], color=colour)
        names = {"trend": entry_for(look.label, key, series) or name}
        own_facts = {**series_facts(*key), **facts}
        layers.append(Layer(own_facts, colour, {"trend": line}, names, look.label is not None, is_data=not name))
        if ax.get_yscale() == "log" and not name:
            mark_zeros(ax, rows["year"].to_numpy(), rows["estimate"].to_numpy(), colour)
    style.add_layers(ax, *layers)
    _ring_flagged(ax, frame["year"], frame)
    if np.ptp(ax.dataLim.intervalx) == 0:
        # Around a lone year, Matplotlib would show two centuries.
        ax.update_datalim([(ax.dataLim.x0 - 1, 1), (ax.dataLim.x0 + 1, 1)], updatey=False)


def _draw_by_population(ax: Axes, frame: pd.DataFrame, facts: Mapping[str, str], look: Look, name: str) -> None:
    names = frame["population"].map(population_name).map(literal)
    sexes, are_many = list(frame["sex"].unique()), names.nunique() > _MANY_POPULATIONS
    if are_many:  # in order of their estimates, unless an earlier plot has placed them
        ax.xaxis.update_units(frame["estimate"].groupby(names).mean().sort_values().index.tolist())
    for sex, rows in frame.groupby("sex", sort=False):
        default = style.next_colour(ax) if len(sexes) == 1 else style.SEX_COLOURS[sex]
        colour = default if look.color is None else look.color
        (dots,) = ax.plot(names[rows.index], rows["estimate"], "o", ms=3 if are_many else None, color=colour)
        if "lower" in rows:
            bars = ax.vlines(
                names[rows.index], rows["lower"], rows["upper"], color=colour, lw=0.9 if are_many else None
            )
            if len(sexes) > 1 and not are_many:  # side by side, so that neither interval hides the other
                _shift(ax, [dots, bars], points=7 * (sexes.index(sex) - (len(sexes) - 1) / 2))
        entry = entry_for(look.label, ("", sex), [("", each) for each in sexes]) or name
        own_facts = {"sex": sex, **facts}
        style.add_layers(ax, Layer(own_facts, colour, {"dots": dots}, {"dots": entry}, look.label is not None))
    _ring_flagged(ax, names, frame)
    ax.margins(x=0.01 if are_many else 0.08)
    if are_many:
        _name_as_many_as_fit(ax)
    elif names.nunique() > 12:
        ax.tick_params(axis="x", labelrotation=90, labelsize="small")
    elif names.nunique() > 3:
        for text in ax.get_xticklabels():
            text.set(rotation=35, ha="right", rotation_mode="anchor")


def _shift(ax: Axes, artists: Sequence[Artist], points: float) -> None:
    from matplotlib.transforms import ScaledTranslation

    for artist in artists:
        artist.set_transform(ax.transData + ScaledTranslation(points / 72, 0, ax.figure.dpi_scale_trans))


def _name_as_many_as_fit(ax: Axes) -> None:
    """Label the populations, or if there is no room for all, evenly spaced ones from the first to the last."""
    count = round(ax.dataLim.x1) + 1
    room = int(ax.bbox.width / ax.figure.dpi / 0.08)  # inches for a name, before the layout widens the axes
    ax.set_xticks(np.unique(np.linspace(0, count - 1, min(count, room)).round()))
    ax.tick_params(axis="x", labelrotation=90, labelsize=6.5)
    ax.set_xlabel(style.IN_ORDER + ("" if room >= count else f"; {room} of {count:,} are named"))


def _ring_flagged(ax: Axes, x: pd.Series, frame: pd.DataFrame) -> None:
    if "flag" not in frame:
        return
    for flag, marker in zip(sorted(set(frame["flag"]) - {""}), "os"):
        rows = frame["flag"] == flag
        label = style.once(ax, flag)
        ax.plot(x[rows], frame["estimate"][rows], marker, ms=6, mew=0.7, mfc="none", color=style.BLACK, label=label)


class LexisSurface(NamedTuple):
    """`values` are (year, age), and NaN where there is none. Each array of edges is one longer than its axis."""

    title: str
    year_edges: Array
    age_edges: Array
    values: Array
    time: str = "Year"


def plot_surfaces(
    ax: Axes | Collection[Axes] | None,
    surfaces: Sequence[LexisSurface],
    quantity: str,
    kind: Literal["linear", "log", "signed"],
    color: ColorType | None,
    grey_means: str | None = None,
    least_range: float = 1e-3,
) -> list[Axes]:
    """Draw each surface in a panel, all on one colour scale. A "signed" one is centred on zero."""
    from matplotlib import colors, ticker

    from mortlab.display.ticks import plain, whole_numbers

    panels = _surface_panels(ax, len(surfaces))
    values = np.concatenate([surface.values.ravel() for surface in surfaces])
    shown = values[values > 0 if kind == "log" else np.isfinite(values)]
    if not len(shown):
        raise DataError("These tables have too few deaths for a surface. Merge ages with regroup(), or pool() areas.")
    scale = colors.Normalize(0, shown.max())
    if kind == "log":
        scale = colors.LogNorm(shown.min(), shown.max())
        quantity += " (log scale)"
    elif kind == "signed":
        # A few wild cells must not wash out the rest. They take the colours of the bar's arrows.
        widest = 50  # percent
        scale = colors.CenteredNorm(halfrange=np.clip(np.quantile(np.abs(shown), 0.97), least_range, widest))
    palette = _palette(color, kind == "signed").with_extremes(bad="#dddddd")  # grey where there is no value
    for panel, surface in zip(panels, surfaces):
        edges = surface.year_edges, surface.age_edges
        mesh = panel.pcolormesh(*edges, surface.values.T, norm=scale, cmap=palette, rasterized=True)
        panel.set(xlabel=surface.time, ylabel="Age (years)", title=surface.title)
        panel.xaxis.set_major_locator(whole_numbers(6))
    if len(shown) < len(values):
        usual_meaning = "no data" if kind == "linear" else "no deaths, or no data"
        quantity += f"\nGrey: {grey_means or usual_meaning}"
    bar = panels[0].figure.colorbar(mesh, ax=panels, label=quantity, extend="both" if kind == "signed" else "neither")
    if kind == "log":
        bar.formatter = ticker.FuncFormatter(plain)
    return panels


def _surface_panels(ax: Axes | Collection[Axes] | None, count: int) -> list[Axes]:
    advice = "Choose with select(population=..., sex=...)."
    if ax is not None:
        return style.given_panels(ax, count, advice)
    most_panels = 12  # four rows of three
    if count > most_panels:
        raise DataError(f"Each population and sex needs a panel, and {count} are too many. {advice}")
    return style.panels(count, (6.8, 4.6) if count == 1 else (4.6, 4))


def _palette(color: ColorType | None, is_signed: bool) -> Colormap:
    """Return the colour map of this name, or shades of this colour, or else the default."""
    from matplotlib import colormaps, colors

    if color is None:
        return colormaps["RdBu" if is_signed else "magma_r"]
    if isinstance(color, str) and color in colormaps and not colors.is_color_like(color):
        return colormaps[color]
    return colors.LinearSegmentedColormap.from_list("own", ["black", "white", color] if is_signed else ["white", color])
