"""What the form gives for an analysis and a chosen law: a figure, a report and a workbook."""

import base64
import re
from collections.abc import Mapping, Sequence
from html import escape

import pandas as pd
from matplotlib.figure import Figure

import mortlab as ml
from mortlab.api.export import as_workbook
from mortlab.display.report import Report
from mortlab.support.findings import collected_warnings
from studies.form.analysis import Analysis

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def draw(figure: Figure, analysis: Analysis, law: str | None) -> None:
    """Draw the data's rates with the law's in single ages, and beside them its residuals."""
    figure.clear()
    figure.set_layout_engine("constrained")
    panels = figure.subplots(1, 2 if law else 1, squeeze=False)[0]
    with collected_warnings():  # the report has them
        analysis.table.plot("mx", panels[0], label="Data", color=ml.color("data"))
        if law is None:
            return
        smooth, colour = analysis.smooth_tables[law], ml.color(law)
        closed = smooth.iloc[:-1]  # the last row's rate is an average over every older age
        panels[0].plot(closed.index + 0.5, closed["mx"], color=colour, label=ml.label(law))
        panels[0].autoscale()
        panels[0].legend(frameon=False)
        analysis.fits[law].plot("residuals", panels[1], color=colour).set_title("Residuals")
    if panels[1].get_legend():
        panels[1].get_legend().remove()  # its dot would look like a residual
    panels[1].axhspan(-2, 2, color="0.92", zorder=0)


def report(analysis: Analysis, law: str | None) -> str:
    """Write the warnings, the ranking and the notes as HTML."""
    ranking = None if analysis.ranking is None else analysis.ranking.round(1).rename_axis(None)
    title = analysis.table.tables[0].label
    return Report(title, warnings=analysis.warnings_with(law), table=ranking, notes=analysis.notes_with(law)).html()


def smooth_table(analysis: Analysis, law: str | None) -> str:
    """Write the law's life table as HTML, in a box that scrolls."""
    if law is None:
        return ""
    digits = {"mx": "{:.6f}", "qx": "{:.6f}", "lx": "{:,.0f}", "dx": "{:,.1f}", "ex": "{:.2f}"}
    rows = analysis.smooth_tables[law][list(digits)].reset_index()
    table = rows.to_html(index=False, border=0, formatters={name: each.format for name, each in digits.items()})
    heading = f"<b>Smooth table in single ages, from {escape(law)}</b>"
    return f'{heading}<div style="max-height:220px;overflow:auto">{table}</div>'


def sheets(
    analysis: Analysis, law: str | None, options: Mapping[str, object], reading_warnings: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """Make the workbook's sheets. Each says whose table it is, since a sheet is often copied out alone."""
    data, (table,) = analysis.table, analysis.table.tables
    key = {"population": table.population, "sex": table.sex, "period": table.when or "not stated"}
    about = [*key.items(), *(("source", source) for source in data.sources)]
    about += [("read with", f"{name}={value!r}") for name, value in options.items()]
    frames = {}
    if law:
        fit = analysis.fits[law]
        fitted_ages = fit.residuals().index
        about += [("law", law), ("objective", fit.objective)]
        about += [("age groups fitted", f"those that start at {fitted_ages[0]:g} to {fitted_ages[-1]:g}")]
        frames["Smooth table"] = analysis.smooth_tables[law].reset_index().assign(source=f"modelled by {law}")
    if analysis.own_life_table is not None:
        frames["Life table of the data"] = analysis.own_life_table.reset_index()
    frames["Data"] = data.to_frame().drop(columns=["population", "sex", "year"])
    if law:
        frames["Ranking"] = analysis.ranking.reset_index()
        frames["Parameters"] = fit.summary().rename_axis("parameter").reset_index().assign(law=law)

    about += [("warning", text) for text in [*reading_warnings, *analysis.warnings_with(law)]]
    about += [("note", text) for text in [*data.notes, *analysis.notes_with(law)]]
    about += [("made by", f"mortlab {ml.__version__}")]
    labelled = {name: pd.DataFrame([key]).merge(frame, how="cross") for name, frame in frames.items()}
    return {"About": pd.DataFrame(about, columns=["item", "text"]), **labelled}


def link(table: ml.Mortality, workbook: Mapping[str, pd.DataFrame]) -> str:
    """Make a link that holds the workbook itself, so that nothing is left on the server."""
    words = re.findall(r"[\w+-]+", table.tables[0].label)
    name = escape(f"life_table_{'_'.join(words)}.xlsx")
    address = f"data:{_XLSX};base64,{base64.b64encode(as_workbook(workbook)).decode()}"
    return f'<a download="{name}" href="{address}"><u>Download the life tables: {name}</u></a>'
