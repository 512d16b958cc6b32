"""Typical wrong answers in every lab. Each is the solved lab's own function with one slip written into it."""

import ast

import nbformat
import numpy as np
import pandas as pd
import pytest
from lab_checks import TASKS
from scipy import stats

import make_labs
import mortlab as ml

# The task, its function, a piece of the solution, what a student writes there, and words of the hint that they need.
SLIPS = [
    ("1a", "death_rates", "np.where(exposure > 0, exposure, np.nan)", "exposure", "not infinity"),
    ("1b", "probabilities", "(width - ax)", "width / 2", "half of the width"),
    ("1b", "probabilities", "(width - ax)", "(1 - ax)", "not 1 - a"),
    ("1b", "probabilities", "width * mx /", "mx /", "numerator"),
    ("1c", "survivors", "100000 * np.cumprod", "np.cumprod", "100,000 births"),
    ("1c", "survivors", "np.append(1, 1 - qx)", "1 - qx", "Start with the 100,000 births"),
    ("1c", "survivors", "np.append(1, 1 - qx)", "np.append(1, 1 - qx[:-1])", "the last is missing"),
    ("1c", "survivors", "np.append(1, 1 - qx)", "np.append(1, qx)", "chances of dying"),
    ("1d", "life_expectancies", "    qx =", "    ax = np.full(len(mx), 0.5)\n    qx =", "takes a to be a half"),
    ("1d", "life_expectancies", "(1 - ax[:-1])", "0.5", "years lived take a to be a half"),
    ("1d", "life_expectancies", "lx[:-1] * qx", "lx * qx", "The survivors are one more than qx"),
    ("1d", "life_expectancies", "mx[:-1], ax[:-1]", "mx, ax[:-1]", "closed groups alone"),
    ("1d", "life_expectancies", "lx[-1] / mx[-1]", "lx[-1] / 2", "1 / m years"),
    ("1d", "life_expectancies", "still_to_live / lx", "still_to_live / 100000", "not by the births"),
    ("1f", "gain_below", "new[:age], old[age:]", "old[:age], new[age:]", "Change those below it"),
    ("1f", "gain_below", "new[:age], old[age:]", "new[: age + 1], old[age + 1 :]", "one age too many"),
    ("2a", "loglik", "(ages + 0.5)", "ages", "x + 0.5"),
    ("2a", "loglik", "np.sum(", "(", "add them up"),
    ("2a", "loglik", "np.log(hazard)", "np.log10(hazard)", "natural logarithm"),
    ("2c", "best_level", "(ages + 0.5)", "ages", "x + 0.5"),
    ("2d", "interval", "1.92", "1.96", "limit for a standard error"),
    ("2d", "interval", "grid[profile", "profile[profile", "values of the profile"),
    ("2f", "twin", "new_K / K", "K / new_K", "sign of the logarithm"),
    ("3a", "share_before", "1 - life_table", "life_table", "who reach that age"),
    ("3b", "shares", "later * alpha, later * (1 - alpha)", "alpha, later - alpha", "who survive infancy"),
    ("3c", "chance_premature", "(premature + adult)", "adult", "odds"),
    ("3d", "years_lost", "components.loc['premature', 'share'] * gap", "gap", "Multiply by their share"),
    ("3e", "jumps", ".diff().abs()", ".diff()", "A fall is a jump too"),
    ("3e", "jumps", "series.index[", "series[", "Give their years"),
    ("4a", "log_posterior", "from_data + from_prior", "from_data", "Add the prior"),
    ("4b", "metropolis_step", "np.log(rng.random()) < log_ratio", "log_ratio > 0", "hardly ever moves"),
    ("4c", "rhat", "var(ddof=1)", "var()", "means needs ddof=1"),
    ("4c", "rhat", "chains.shape[1]", "len(chains)", "number of chains"),
    ("4d", "count_failures", "|", "&", "either standard"),
    ("4d", "count_failures", "|", "or", "whole arrays"),
    ("4e", "posterior", "1 / np.sqrt(precision)", "1 / precision", "not the variance"),
    ("4f", "coverage", ".mean()", ".sum()", "not a count"),
    ("5a", "years_at_age", "np.maximum(end - start, 0)", "end - start", "negative time"),
    ("5a", "years_at_age", "np.maximum(entry, age)", "age", "before entry"),
    ("5a", "years_at_age", "np.maximum(entry, age)", "max(entry, age)", "whole arrays"),
    ("5a", "years_at_age", "np.maximum(end - start, 0)", "np.max(0, end - start)", "use np.maximum"),
    ("5b", "deaths_at_age", "(exit >= age) & (exit < age + 1)", "exit >= age & exit < age + 1", "in brackets"),
    ("5b", "deaths_at_age", "died[is_at_age]", "is_at_age[died]", "for positions"),
    ("5b", "deaths_at_age", "exit >= age", "exit > age", "exactly this age"),
    ("5b", "deaths_at_age", "died[is_at_age]", "is_at_age", "left alive"),
    ("5b", "deaths_at_age", "exit < age + 1", "exit <= age + 1", "next age"),
    ("5c", "at_risk", "(entry < age) & (exit >= age)", "exit >= age", "not yet entered"),
    ("5c", "at_risk", "exit >= age", "exit > age", "exit >= age"),
    ("5d", "kaplan_meier", "np.unique(ages_at_death)", "ages_at_death", "one factor"),
    ("5d", "kaplan_meier", "(died == 1) & (exit <= age)", "exit <= age", "every exit for a death"),
    ("5d", "kaplan_meier", "at_risk(entry, exit, t)", "np.sum(exit >= t)", "late entry"),
    ("5f", "rate_interval", "np.sqrt(deaths)", "np.sqrt(exposure)", "number of deaths"),
    ("6a", "chances", ", keepdims=True", "", "make it a column"),
    ("6a", "chances", "axis=1", "axis=0", "each cause's total"),
    ("6a", "chances", " / 100000", "", "Divide by the births"),
    ("6a", "chances", "dx @ shares", "dx[:, None] * shares", "along axis=0"),
    ("6b", "qx_without", "1 - (1 - qx) ** (1 - share)", "qx * (1 - share)", "can still die"),
    ("6b", "qx_without", "(1 - share)", "share", "deletes all the others"),
    ("6b", "qx_without", "**", "^", "A power is written"),
    ("6d", "contributions", " / 100000", "", "100,000 births"),
    ("6d", "contributions", "np.append(gain_from_here_on[1:], 0)", "gain_from_here_on[1:]", "Append a 0"),
    ("6e", "by_cause", "new_rates - old_rates", "abs(new_rates - old_rates)", "Keep the signs"),
    ("7a", "expected_deaths", "exposure @ rates", "exposure * rates", "over the ages"),
    ("7a", "expected_deaths", "exposure @ rates", "np.sum(exposure * rates)", "Give each its own"),
    ("7b", "ratio_interval", "deaths + 1", "deaths", "deaths + 1"),
    ("7c", "variance_between", " - 1 / expected", "", "due to chance"),
    ("7c", "variance_between", "max(excess.mean(), 0)", "excess.mean()", "cannot be negative"),
    ("7c", "variance_between", "max(excess.mean(), 0)", "np.maximum(excess, 0).mean()", "Raise only the mean"),
    ("7d", "shrunk", "1 / variance", "variance", "one over the variance"),
    ("7d", "shrunk", "k / prior_mean", "k", "Use prior_mean"),
    ("7f", "gradient", "np.log(risks)", "risks", "logarithm"),
    ("8a", "time_index", "centred.sum", "centred.mean", "Do not average"),
    ("8a", "time_index", "sum(axis=1)", "sum(axis=0)", "along axis=1"),
    ("8a", "time_index", "mean(axis=0)", "mean(axis=1)", "A row of log_rates is a year"),
    ("8b", "sensitivities", "k @ centred", "k * centred", "k @ values"),
    ("8c", "drift_and_sd", "ddof=1", "", "ddof=1"),
    ("8c", "drift_and_sd", "np.diff(k)", "k", "k itself"),
    ("8d", "cohort_rates", "np.cumsum(changes)", "changes", "earlier ones count too"),
    ("8e", "annuity", "np.append(0, np.cumsum(rates[:-1]))", "np.cumsum(rates)", "start of its year"),
    ("8e", "annuity", "rates[:-1]", "rates", "last rate is not needed"),
    ("8e", "annuity", "alive * discount", "alive", "Discount each payment"),
]  # fmt: skip


def functions_of(lab):
    """Return the source of each function in a solved lab, by its name."""
    cells = nbformat.read(make_labs.SOLVED[lab - 1], as_version=4).cells
    code = [cell.source for cell in cells if cell.cell_type == "code" and "%cd" not in cell.source]
    nodes = [node for source in code for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)]
    return {node.name: ast.unparse(node) for node in nodes}


def verdict_on(task, name, sources):
    namespace = {"np": np, "stats": stats, "ml": ml}
    exec("\n".join(sources.values()), namespace)
    return TASKS[task].judge(namespace[name])


@pytest.mark.parametrize(("task", "name", "right", "slip", "hint"), SLIPS, ids=[f"{row[0]} {row[4]}" for row in SLIPS])
def test_a_typical_slip_is_named(task, name, right, slip, hint):
    sources = functions_of(int(task[0]))
    assert verdict_on(task, name, sources) == ""
    body_starts = sources[name].rindex('"""')
    head, body = sources[name][:body_starts], sources[name][body_starts:]
    assert body.count(right) == 1
    verdict = verdict_on(task, name, sources | {name: head + body.replace(right, slip)})
    assert hint in verdict
    assert not verdict.endswith(getattr(TASKS[task], "hint", "none")) or "missing" in hint, "the task is only restated"


@pytest.mark.parametrize("births", [np.full, lambda length, value: np.array([value] * length)])
def test_survivors_in_an_array_of_integers_are_named(births):
    def survivors(qx):
        lx = births(len(qx) + 1, 100_000)
        for age, q in enumerate(qx):
            lx[age + 1] = lx[age] * (1 - q)
        return lx

    assert "array of integers" in TASKS["1c"].judge(survivors)


def test_a_number_inside_a_series_is_told_how_to_get_out():
    assert "its Series with .item()" in TASKS["7e"].judge(pd.Series([1.1]))
