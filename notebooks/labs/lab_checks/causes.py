"""Lab 6. The right results come from cases worked by hand, and from mortlab for other tables than the lab's."""

import functools

import numpy as np

import mortlab as ml
from lab_checks.judging import Function, Number

_BY_AGE_AND_CAUSE = (
    "A row is an age and a column a cause. To use one value for each age with such an array, make it a column: "
    "values[:, None]."
)


@functools.cache
def _denmark() -> ml.Causes:
    return ml.Causes(ml.load_frame("DNK_causes"))


def _chances() -> list[tuple[tuple, object]]:
    dx, deaths = np.array([10_000.0, 30_000, 60_000]), np.array([[1.0, 3], [10, 10], [30, 10]])
    return [((dx, deaths), [0.025 + 0.15 + 0.45, 0.075 + 0.15 + 0.15])]


def _deleted() -> list[tuple[tuple, object]]:
    """The hazards are 0.1, 0.5 and 2, of which the cause has 0.02, 0.2 and 1.5."""
    hazard, of_cause = np.array([0.1, 0.5, 2.0]), np.array([0.02, 0.2, 1.5])
    return [((-np.expm1(-hazard), of_cause / hazard), -np.expm1(of_cause - hazard))]


def _without_violence() -> tuple[float, dict[str, float]]:
    men = _denmark().select(sex="male", year=1983)
    before, after = (each.life_expectancy()["estimate"].item() for each in (men, men.without("violent")))
    return after - before, {
        "That is the new life expectancy. Give the gain.": after,
        "Subtract the old from the new.": before - after,
    }


def _gaps() -> list[tuple[tuple, object]]:
    old, new = (ml.load("DNK", bundled=True).select(sex="female", year=year) for year in (1975, 2010))
    a, b = old.life_table(), new.life_table()
    return [((a["lx"].to_numpy(), a["ex"].to_numpy(), b["ex"].to_numpy()), ml.decompose(old, new)["contribution"])]


def _by_cause() -> list[tuple[tuple, object]]:
    """At the second age one cause rises, so its part is negative."""
    by_age = np.array([1.0, 0.5, 2.0])
    old, new = np.array([[4.0, 6], [3, 9], [20, 30]]) / 1000, np.array([[1.0, 5], [5, 3], [15, 15]]) / 1000
    return [((by_age, old, new), [0.75 - 0.25 + 0.5, 0.25 + 0.75 + 1.5])]


def _shared_by(by_age: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return by_age @ (weights / weights.sum(axis=1, keepdims=True))


def _hearts_part() -> tuple[float, dict[str, float]]:
    men, women = (_denmark().select(sex=sex, year=1983) for sex in ("male", "female"))
    parts = ml.decompose(men, women, by="cause")["contribution"].groupby("cause").sum()
    backwards = ml.decompose(women, men, by="cause")["contribution"].groupby("cause").sum()["cardiac"]
    order = "The parts depend a little on which table is the old one. Take the men's as the old one."
    return parts["cardiac"], {
        order: -backwards,
        "That is the men's lead. Give the men first, so that the gap is the women's.": backwards,
        "It has the right size, and the wrong sign.": -parts["cardiac"],
        "That is the whole gap. Keep the part of one cause.": parts.sum(),
        "That is its share of the gap. Give its part in years.": parts["cardiac"] / parts.sum(),
    }


TASKS = {
    "6a": Function(
        _chances,
        "Find each cause's share of the deaths at each age, multiply by dx, add up over the ages, and divide by the "
        "births.",
        {
            "Those are the shares of the deaths counted, which carry the population's age structure. Weight each age "
            "by dx.": lambda _, dx, deaths: deaths.sum(axis=0) / deaths.sum(),
            "Those are deaths of 100,000 born. Divide by the births.": lambda right, *_: np.multiply(right, 1e5),
            "That divides by each cause's total. Divide by each age's, along axis=1.": (
                lambda _, dx, deaths: dx @ (deaths / deaths.sum(axis=0)) / 1e5
            ),
            "That adds up over the causes. Add up over the ages, along axis=0.": lambda _, dx, deaths: dx / 1e5,
        },
        lengths=_BY_AGE_AND_CAUSE,
    ),
    "6b": Function(
        _deleted,
        "Raise the chance of surviving to the power 1 - share, and turn the result back into a chance of dying.",
        {
            "That is the chance of surviving. Give that of dying.": lambda right, *_: 1 - right,
            "That only takes the cause's deaths away. Those who are saved can still die of another cause in that "
            "year.": lambda _, q, share: q * (1 - share),
            "That keeps the cause and deletes all the others. The power is 1 - share.": (
                lambda _, q, share: 1 - (1 - q) ** share
            ),
            "The power applies to the chance of surviving, 1 - q.": lambda _, q, share: q ** (1 - share),
        },
    ),
    "6c": Number(_without_violence, "men.without(...) gives a table. Compare its life expectancy with that of men."),
    "6d": Function(
        _gaps,
        "Find the gain from switching at each age, and subtract that from switching at the next. After the last age "
        "it is 0.",
        {
            "Divide the survivors by the 100,000 births.": lambda right, *_: right * 1e5,
            "That is the gain from each age and all the later ones. Subtract the next age's.": (
                lambda right, *_: np.cumsum(right[::-1])[::-1]
            ),
            "The open group is missing. It has no next age, so subtract 0 there.": lambda right, *_: right[:-1],
            "Subtract the next age's gain from this one's, and the old life expectancy from the new.": (
                lambda right, *_: -right
            ),
            "Only those who reach an age can gain from it. Multiply by their share.": (
                lambda _, lx, old, new: -np.diff(new - old, append=0)
            ),
        },
        tolerance=1e-4,
        lengths="The next age's gains are one fewer. Append a 0 to them.",
    ),
    "6e": Function(
        _by_cause,
        "At each age, divide each cause's change by the change in all causes. Multiply by the age's part, and add up.",
        {
            "That shares each age out by the causes' rates. Share it by their changes.": (
                lambda _, by_age, old, new: _shared_by(by_age, old)
            ),
            "Keep the signs of the changes. A cause that rose has a negative part.": (
                lambda _, by_age, old, new: _shared_by(by_age, np.abs(new - old))
            ),
            "That adds up over the causes. Add up over the ages, along axis=0.": lambda _, by_age, *rates: by_age,
        },
        lengths=_BY_AGE_AND_CAUSE,
    ),
    "6f": Number(_hearts_part, 'ml.decompose(..., by="cause") has a row for each age and cause. Add up over the ages.'),
}
