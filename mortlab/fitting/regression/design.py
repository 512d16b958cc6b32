"""From formulas to design matrices.

The formulas are patsy's, as in statsmodels. patsy runs their terms as Python, and a saved file holds them, so they may
use only covariates, numbers, operators and the functions listed here.
"""

from __future__ import annotations

import ast
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.fitting.regression.covariates import is_numeric, populations_where
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, distinct, shorten

_CONTRASTS = ("Treatment", "Sum", "Diff", "Helmert", "Poly")
_OF_NUMPY = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "minimum", "maximum", "sin", "cos")
_FUNCTIONS = ("C", "I", "Q", "center", "standardize", "scale", "bs", "cr", "cc", *(f"np.{each}" for each in _OF_NUMPY))
_PLAIN_SYNTAX = (ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.BinOp, ast.UnaryOp, ast.Compare)
_OPERATORS = (ast.operator, ast.unaryop, ast.cmpop, ast.expr_context)


class Design(NamedTuple):
    """One parameter's (table, term) matrix, and the names of its terms."""

    matrix: Array
    terms: list[str]


def covariates_in(formula: str) -> tuple[str, ...]:
    """Check a formula, and list the covariates that it names."""
    import patsy

    if re.search(r"\|\s*population", formula):
        raise DataError("A random effect is no part of a formula. Name its parameter, as in random=['A'].")
    try:
        parsed = patsy.ModelDesc.from_formula(formula)
        trees = [ast.parse(factor.code, mode="eval").body for term in parsed.rhs_termlist for factor in term.factors]
    except (patsy.PatsyError, SyntaxError) as error:
        raise DataError(f"The formula {formula!r} cannot be read: {error}") from None
    if parsed.lhs_termlist or not parsed.rhs_termlist:
        raise DataError(f"A formula is only the terms to the right of ~, such as 'sex + income', not {formula!r}.")
    return distinct(name for tree in trees for name in _names_in(tree))


def _names_in(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Name):
        return [] if node.id in _CONTRASTS else [node.id]
    if isinstance(node, ast.Call) and ast.unparse(node.func) in (*_FUNCTIONS, *_CONTRASTS):
        if ast.unparse(node.func) != "Q":
            return [name for part in (*node.args, *node.keywords) for name in _names_in(part)]
        if len(node.args) == 1 and isinstance(node.args[0], ast.Constant) and not node.keywords:
            return [str(node.args[0].value)]  # Q("median income") quotes a name
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        raise DataError(f"In a formula a power is written with **, and not as in {ast.unparse(node)}.")
    if not isinstance(node, _PLAIN_SYNTAX + _OPERATORS):
        raise DataError(
            f"A formula cannot use {ast.unparse(node)}. Compute it as a column of the covariates instead. Formulas "
            f"take {', '.join(_FUNCTIONS)}."
        )
    return [name for part in ast.iter_child_nodes(node) for name in _names_in(part)]


@np.errstate(all="ignore")
def design_of(formula: str, fitted: pd.DataFrame, rows: pd.DataFrame) -> Design:
    """Make the design for some rows. Levels, means and knots are those of the rows that were `fitted`."""
    import patsy

    names = list(covariates_in(formula))
    keeps_every_row = patsy.NAAction(NA_types=[])
    try:
        matrix = patsy.dmatrix(formula, _plain(fitted[names]), patsy.EvalEnvironment([{"np": np}]), keeps_every_row)
        if rows is not fitted:
            new = rows[names].astype({name: object for name in names if not is_numeric(fitted[name])})
            (matrix,) = patsy.build_design_matrices([matrix.design_info], _plain(new), keeps_every_row)
    except (patsy.PatsyError, NotImplementedError) as error:
        raise DataError(f"The formula {formula!r} does not work with these covariates: {error}") from None

    design = Design(np.asarray(matrix), list(matrix.design_info.column_names))
    for term, column in zip(design.terms, design.matrix.T):
        if not np.isfinite(column).all():
            raise DataError(f"The term {term} is no finite number for {populations_where(rows, ~np.isfinite(column))}.")
    return design


def _plain(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each column a type that patsy knows. A factor keeps the order of those of its levels that occur."""
    columns = {}
    for name, values in rows.items():
        is_factor = isinstance(values.dtype, pd.CategoricalDtype)
        plain = np.array(values.tolist(), dtype=None if values.dtype.kind in "iufb" else object)
        columns[name] = (
            values.cat.remove_unused_categories() if is_factor else pd.Series(plain, rows.index, plain.dtype)
        )
    return pd.DataFrame(columns, rows.index)


def require_full_rank(parameter: str, formula: str, rows: pd.DataFrame, design: Design) -> None:
    """Refuse terms whose effects no data could tell apart, and name them."""
    for name in covariates_in(formula):
        if rows[name].nunique() == 1 and "Intercept" in design.terms:
            raise DataError(
                f"In the formula of {parameter}, {name} is {rows[name].iloc[0]} in every table, so it is collinear "
                "with the intercept. Leave it out, or add tables in which it differs."
            )
    lengths = np.linalg.norm(design.matrix, axis=0)
    columns = design.matrix / np.where(lengths > 0, lengths, 1)
    # The diagonal of R has each column's distance from those before it. Past the last row, there is none left.
    distances = np.abs(np.diag(np.linalg.qr(columns, mode="r")))
    is_redundant = np.pad(distances, (0, len(lengths) - len(distances))) < 1e-9
    if is_redundant.any():
        first = int(np.argmax(is_redundant))
        weights, *_ = np.linalg.lstsq(columns[:, :first], columns[:, first])
        others = [term for term, weight in zip(design.terms, weights) if abs(weight) > 1e-6]
        cause = f"is collinear with {shorten(others)}" if others else "is zero in every table"
        raise DataError(f"In the formula of {parameter}, {design.terms[first]} {cause}. Leave a term out.")
