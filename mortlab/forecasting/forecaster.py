"""What a model of many tables gives a fit, a forecast or a backtest.

A `PanelModel` estimates a state from a panel, and a `PanelForecaster` also simulates future rates from that state.
`Forecaster` implements that for models that treat each series by itself, which need to write only two methods.
`JumpOffForecaster` adds what the built-in ones share: a choice of jump-off, and rates fitted as they learn.
"""

from __future__ import annotations

import inspect
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypedDict, TypeVar, cast

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.display.progress import with_progress
from mortlab.forecasting.goodness import Counted
from mortlab.forecasting.history import History, age_kernel
from mortlab.forecasting.panel import Panel, make_panel, without_years
from mortlab.forecasting.terms import SeriesTerms
from mortlab.lifetable.methods import Methods, about_options
from mortlab.support.arrays import Array, first_and_last
from mortlab.support.errors import ArgumentError, DataError, distinct, require_known, unknown
from mortlab.support.findings import Finding
from mortlab.support.running import resumable
from mortlab.support.source import is_built_in
from mortlab.support.storage import Json

if TYPE_CHECKING:
    from xarray import Dataset

State = TypeVar("State")
Learnt = TypeVar("Learnt")
NO_FUTURE = "ml.Bayesian fits each table by itself, and so has no forecast. Use ml.Dynamic(law) for that."
_HOW_TO_ADD_OPTIONS = (
    "To give a forecaster options, put @dataclass(frozen=True) above its class, and list each in it with a type and a "
    "default, as in `damping: float = 0.9`."
)


class Run(NamedTuple):
    """The arguments of `ml.fit` that are no part of the model."""

    seed: int | None = None
    workers: int | None = None
    progress: bool = True


@dataclass(frozen=True, kw_only=True)
class PanelModel(Generic[State]):
    """A model holds only its options, as dataclass fields. What it learns from a panel is its `State`.

    Attributes
    ----------
    fewest_years : int
        How many years each series must have.
    remark : str
        A note that every fit shows.
    takes_logarithms : bool
        Whether it models log rates, so that many zeros deserve a warning.
    description, citation : str
        What it is, in words that follow "The model is", and the work to cite for it.
    saved_group : str
        The state's name in a saved file.
    """

    exclude_years: Collection[int] = ()
    ages: tuple[float, float] | None = None

    fewest_years: ClassVar[int] = 3
    remark: ClassVar[str] = ""
    takes_logarithms: ClassVar[bool] = False
    description: ClassVar[str] = ""
    citation: ClassVar[str] = ""
    saved_group: ClassVar[str] = "state"

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # Options that are no fields would be missing from its label, its saved files and its checkpoints.
        if "__init__" in vars(cls):
            raise DataError(f"{cls.__name__} must not have an __init__. {_HOW_TO_ADD_OPTIONS}")

    def __new__(cls, *values: object, **options: object) -> Self:
        """Explain the arguments that a forecaster does not take, before Python refuses them."""
        known = [field.name for field in fields(cls)]
        if others := [name for name in options if name not in known]:
            advice = "" if is_built_in(cls) else _HOW_TO_ADD_OPTIONS
            raise ArgumentError(f"{unknown(f'option of {cls.__name__}', others[0], known)} {advice}".strip())
        if len(values) > sum(not field.kw_only for field in fields(cls)):
            raise ArgumentError(f"{cls.__name__} takes its options by name. The data go to ml.fit(model, data).")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        given: object = self.exclude_years
        if given is None:
            given = []
        listed = list(given) if isinstance(given, Iterable) else [given]
        years = [int(year) for year in listed if isinstance(year, int | np.integer)]
        if len(years) < len(listed):
            raise DataError(f"exclude_years takes whole years, such as [2020, 2021] or a range, not {given!r}.")
        object.__setattr__(self, "exclude_years", tuple(sorted(set(years))))
        if not self._has_own_ages():
            object.__setattr__(self, "ages", first_and_last(self.ages))
        elif "ages" not in self._own_fields():
            object.__delattr__(self, "ages")  # so that the class's own attribute shows

    def restricted(self, data: Mortality) -> Mortality:
        """Keep the age groups that start within `ages`."""
        return data if self._has_own_ages() or self.ages is None else within_ages(data, self.ages)

    def ages_scored(self, first_age: float) -> tuple[float, float] | None:
        """Return the ages that a backtest must keep of data that start at this one, or None for all."""
        return None if self._has_own_ages() else self.ages

    def arrange(self, data: Mortality, step: int | None = None) -> Panel:
        """Make the panel that it learns from. `step` is as for `make_panel`."""
        return make_panel(without_years(data, self.exclude_years, self.fewest_years), step)

    def estimate(self, panel: Panel, run: Run) -> tuple[State, list[str]]:
        """Learn from every series, and return the state with notes on what was assumed."""
        raise NotImplementedError

    def in_sample(self, state: State, panel: Panel) -> Array:
        """Return the model's rates in the years fitted, as (path, series, year, age)."""
        raise NotImplementedError

    def ax_in_sample(self, state: State, panel: Panel) -> Array | None:
        """Return the ax that goes with `in_sample`, if the model knows when people die within wide age groups."""
        return None

    def to_dataset(self, state: State) -> Dataset:
        """Return the state as a saved file holds it."""
        raise NotImplementedError

    def from_dataset(self, dataset: Dataset) -> State:
        """Undo `to_dataset`."""
        raise NotImplementedError

    def terms_by_series(self, state: State, panel: Panel) -> list[SeriesTerms]:
        """Return each series' terms by age, period and cohort, if the model has any."""
        return []

    def counted(self, state: State, panel: Panel) -> Counted | None:
        """Say which cells the Poisson likelihood covers, if the fit is its maximum."""
        return None

    def has_converged(self, state: State) -> bool:
        """Say whether the estimation finished."""
        return True

    def converged_by_series(self, state: State, panel: Panel) -> list[bool]:
        """Say so of each series. Those that are estimated together converge together."""
        return [self.has_converged(state)] * len(panel.histories)

    def warnings(self, state: State, panel: Panel) -> list[Finding]:
        """Return the model's own reasons not to trust this fit."""
        return []

    def delegate(self) -> PanelModel[Any]:
        """Return the model that does the work for this one. As a rule that is itself."""
        return self

    def options(self) -> Json:
        """Return the options by name, as plain values."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: dict(value) if isinstance(value, Mapping) else value for name, value in values.items()}

    def fingerprint(self) -> str:
        """Return text that differs between any two settings, so that a backtest's checkpoints are not mixed up."""
        return repr({**vars(self), **self.options()})

    def label(self) -> str:
        """Return the class's name, with the options that are not at their defaults."""
        defaults = {field.name: field.default for field in fields(self)}
        options = self._shown_options().items()
        changed = [f"{name}={value!r}" for name, value in options if not _is_same(value, defaults[name])]
        return f"{type(self).__name__}({', '.join(changed)})" if changed else type(self).__name__

    def methods(self, state: State, panel: Panel) -> Methods:
        """Describe the model and every one of its options, for a paper."""
        model = self.delegate()
        what = f"The model is {type(self).__name__}, {model.description}".removesuffix(", ")
        options = {name: value for name, value in self._shown_options().items() if not _is_unset(value)}
        if not isinstance(self, Forecaster):  # a sampler says how many draws it really made
            options = {name: value for name, value in options.items() if name not in ("chains", "draws")}
        return Methods().then(f"{what}.", about_options(options), citing=distinct([self.citation, model.citation]))

    def _shown_options(self) -> Json:
        return self.options()

    @classmethod
    def _has_own_ages(cls) -> bool:
        """Say whether a user's class gives the name `ages` a meaning of its own, as it could in earlier releases."""
        return "ages" in cls._own_fields() or any("ages" in vars(base) for base in cls.__mro__ if not is_built_in(base))

    @classmethod
    def _own_fields(cls) -> list[str]:
        return [name for base in cls.__mro__ if not is_built_in(base) for name in inspect.get_annotations(base)]


@dataclass(frozen=True, kw_only=True)
class PanelForecaster(PanelModel[State]):
    """A model that links the years, and so can go on from them.

    Attributes
    ----------
    is_bent_by_shocks : bool
        Whether unusual years distort its account of the other years, and not only its forecast.
    expects_shocks : bool
        Whether it tells unusual years from its trend by itself, so that no forecast is repeated without them.
    why_invalid : str
        What it means if a path's rates are NaN.
    """

    is_bent_by_shocks: ClassVar[bool] = True
    expects_shocks: ClassVar[bool] = False
    why_invalid: ClassVar[str] = "the model gives no valid death rates"

    def simulate(self, state: State, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Return future rates, as (path, series, year, age)."""
        raise NotImplementedError

    def simulate_ax(
        self, state: State, panel: Panel, horizon: int, paths: int, rng: np.random.Generator
    ) -> Array | None:
        """Return the ax that goes with `simulate`, which had a generator in the same state."""
        return None

    def forecast_warnings(self, state: State, panel: Panel, horizon: int) -> list[Finding]:
        """Return its further reasons not to trust a forecast of so many steps."""
        return []

    def has_noise_by_age(self, panel: Panel) -> bool:
        """Say whether each rate of its paths holds the sampling noise of a population of the last size."""
        return False

    def without_sampling_noise(self) -> Self:
        """Return the same model, forecasting the risks. One whose paths hold sampling noise has an option for that."""
        has_noise = self.options().get("sampling_noise") is True
        return cast(Self, replace(cast(Any, self), sampling_noise=False)) if has_noise else self

    def rough(self) -> Self:
        """Return the same model, with any settings that trade precision for speed."""
        return self

    def delegate(self) -> PanelForecaster[Any]:
        """Return the forecaster that does the work for this one. As a rule that is itself."""
        return self


def within_ages(data: Mortality, ages: tuple[float, float]) -> Mortality:
    """Keep the age groups that start from the first of these ages to the last, both included."""
    tables = []
    for table in data.tables:
        rows = np.flatnonzero((table.ages >= ages[0]) & (table.ages <= ages[1]))
        if not len(rows):
            raise table.error(f"no age group starts within ages={ages}.")
        tables.append(table.take(rows))
    return replace(data, tables=tuple(tables))


def _is_unset(value: object) -> bool:
    return value is None or (isinstance(value, tuple | dict) and not value)


def _is_same(value: object, default: object) -> bool:
    return not isinstance(value, np.ndarray) and value == default


@dataclass(frozen=True, kw_only=True)
class Forecaster(PanelForecaster[list[Learnt]]):
    """The base of your own forecaster. Write `learn` and `project`, and pass an instance to `ml.fit` or `ml.backtest`.

    It then gets forecasts, life tables, plots, warnings and saved files, as the built-in ones do. Its options are the
    fields of a frozen dataclass, as in the example; it has no `__init__`. A `__post_init__` that checks them must call
    `super().__post_init__()`.

    Parameters
    ----------
    exclude_years : list of int
        Years to leave out of the fit, such as those of a war or a pandemic.
    ages : (float, float), optional
        The first and the last age to fit and forecast, both included.

    Examples
    --------
    Each age's log rate keeps a share of its own average change, give or take a random change that all ages share.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class OwnDrift(ml.Forecaster):
    ...     share: float = 1.0
    ...
    ...     def learn(self, history):
    ...         logs = np.log(history.positive_mx)
    ...         changes = np.diff(logs, axis=0)
    ...         drift = self.share * np.nanmean(changes, axis=0)
    ...         return {"last": history.last(logs), "drift": drift, "sd": np.nanstd(changes.mean(axis=1))}
    ...
    ...     def project(self, learnt, history, horizon, paths, rng):
    ...         shocks = rng.normal(0, learnt["sd"], (paths, horizon, 1))
    ...         return np.exp(learnt["last"] + np.cumsum(learnt["drift"] + shocks, axis=1))
    >>> men = ml.load("USA").select(sex="male", year=range(1980, 2000))
    >>> ml.fit(OwnDrift(share=0.8), men).forecast(3, seed=1).years
    [2000, 2001, 2002]
    """

    def learn(self, history: History) -> Learnt:
        """Learn from one series. You write this.

        Parameters
        ----------
        history : History
            Its `years`, `ages`, and (year, age) arrays `mx`, `positive_mx`, `dx` and `exposure`. A missing or excluded
            year is a row of NaN: `observed` marks the others, and `last(values)` picks the latest of them.
            `help(history)` lists the rest.

        Returns
        -------
        dict
            Whatever `project` needs. Keep nothing on `self`, which all series share. To be saved,
            it must hold only numbers and arrays.
        """
        raise NotImplementedError(
            f"{type(self).__name__} needs a method learn(self, history). See help(ml.Forecaster)."
        )

    def project(self, learnt: Learnt, history: History, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Simulate one series' future. You write this.

        Parameters
        ----------
        learnt : dict
            What `learn` returned.
        history : History
            The same series.
        horizon : int
            How many steps of `history.step` years to go beyond `history.years[-1]`.
        paths : int
            How many futures to simulate.
        rng : numpy.random.Generator
            The source of all random numbers, so that a seed repeats the forecast.

        Returns
        -------
        array, (paths, horizon, age)
            Death rates. `history.rates_from_dx` and `history.rates_from_qx` convert to them.
        """
        raise NotImplementedError(
            f"{type(self).__name__} needs a method project(self, learnt, history, horizon, paths, rng). "
            "See help(ml.Forecaster)."
        )

    def fitted_rates(self, learnt: Learnt, history: History) -> Array:
        """Give the model's account of the years fitted. Unless you write this, it is the observed rates themselves.

        Parameters
        ----------
        learnt, history
            As for `project`.

        Returns
        -------
        array, (year, age)
        """
        return history.mx

    def notes(self, learnt: Learnt, history: History) -> list[str]:
        """Say what was assumed about one series, for the repr. Unless you write this, there is nothing.

        Parameters
        ----------
        learnt, history
            As for `project`.

        Returns
        -------
        list of str
        """
        return []

    @property
    def replaces_zeros(self) -> bool:
        """Whether it uses `positive_mx` or `positive_dx`, so that a fit should say what became of the zeros."""
        return True

    def learn_all(self, panel: Panel) -> list[Learnt]:
        """Learn from each series in turn. A model that pools its series overrides this and `simulate`."""
        with resumable("learn", self, panel) as work:
            histories = with_progress(panel.histories, "Series")
            return [work.once(row, self.learn, history) for row, history in enumerate(histories)]

    def estimate(self, panel: Panel, run: Run) -> tuple[list[Learnt], list[str]]:
        """Learn from every series, and return what was learnt with notes on what was assumed."""
        attributes = dict(vars(self))
        state = self.learn_all(panel)
        stored = [name for name, value in vars(self).items() if name not in attributes or value is not attributes[name]]
        if stored:
            raise DataError(
                f"{type(self).__name__}.learn sets self.{stored[0]}, but one forecaster serves every population and "
                "sex, so each would overwrite the last. Return it in learn's dictionary instead."
            )
        notes = []
        zeros = sum(np.count_nonzero(history.mx == 0) for history in panel.histories)
        if zeros and self.replaces_zeros:
            notes.append(
                f"{zeros} zero rates are replaced by half the smallest positive rate of their series at that age"
                + ("." if is_built_in(type(self)) else ", in history.positive_mx and history.positive_dx.")
            )
        if type(self).fitted_rates is Forecaster.fitted_rates:
            notes.append(f"{type(self).__name__} has no fitted_rates method, so its fitted years repeat the data.")
        for learnt, history in zip(state, panel.histories):
            own_notes = self.notes(learnt, history)
            notes += [own_notes] if isinstance(own_notes, str) else own_notes
        return state, list(distinct(notes))

    def in_sample(self, state: list[Learnt], panel: Panel) -> Array:
        """Return every series' `fitted_rates`, as one path."""
        rates = [
            self._checked("fitted_rates", self.fitted_rates(learnt, history), history.mx.shape, "years, ages")
            for learnt, history in zip(state, panel.histories)
        ]
        return np.array([rates])

    def simulate(self, state: list[Learnt], panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Return every series' projection, as (path, series, year, age)."""
        shape = paths, horizon, len(panel.ages)

        def fill_series(row: int) -> None:
            history = panel.histories[row]
            projected = self.project(state[row], history, horizon, paths, rng)
            rates[:, row] = self._checked("project", projected, shape, "paths, horizon, ages")
            if not is_built_in(type(self)):
                self._require_a_valid_start(rates[:, row, 0], history)

        with resumable("simulate", self, state, panel, horizon, paths, rng) as work:
            rates = work.once("rates", np.empty, (paths, len(state), horizon, len(panel.ages)), np.float32)
            for row in with_progress(range(len(state)), "Simulating"):
                work.drawn(row, rng, fill_series, row)
        return rates

    def to_dataset(self, state: list[Learnt]) -> Dataset:
        """Stack each of the arrays learnt over the series."""
        import xarray as xr

        problem = f"{type(self).__name__} can be saved only if learn() returns a dict of numbers and arrays"
        dictionaries = [learnt for learnt in state if isinstance(learnt, Mapping)]
        if len(dictionaries) < len(state):
            raise DataError(f"{problem}.")
        variables = {}
        for name in dictionaries[0]:
            try:
                stack = np.array([learnt[name] for learnt in dictionaries])
            except (ValueError, KeyError):
                raise DataError(f"{problem}, of the same shape for every series, and {name!r} differs.") from None
            if stack.dtype.kind not in "biuf":
                raise DataError(f"{problem}, and {name!r} is neither.")
            variables[name] = ["series", *(f"{name}_{axis}" for axis in range(1, stack.ndim))], stack
        return xr.Dataset(variables)

    def from_dataset(self, dataset: Dataset) -> list[Learnt]:
        """Undo `to_dataset`."""
        stacks = {name: variable.to_numpy() for name, variable in dataset.items()}
        rows = range(dataset.sizes["series"])
        return [cast(Learnt, {name: stack[row] for name, stack in stacks.items()}) for row in rows]

    def _require_a_valid_start(self, first_year: Array, history: History) -> None:
        """Refuse (path, age) rates of which no path is valid. That is a slip in the code, not a wild future."""
        if np.all(np.isfinite(first_year) & (first_year >= 0), axis=1).any():
            return
        if np.any(first_year < 0):
            cause = "Some are negative: if they are log rates, return np.exp of them."
        else:
            cause = (
                "Some are NaN or infinite. A missing year is a row of NaN, which np.nanmean and history.last skip, "
                "and history.mx can hold zeros, which history.positive_mx does not."
            )
        raise DataError(f"{type(self).__name__}.project gives no valid death rates for {history.label}. {cause}")

    def _checked(self, method: str, rates: Array, shape: tuple[int, ...], axes: str) -> Array:
        if np.shape(rates) != shape:
            raise DataError(
                f"{type(self).__name__}.{method} must return death rates of shape ({axes}) = {shape}, "
                f"not {np.shape(rates)}."
            )
        return rates


class WithFitted(TypedDict):
    """`fitted` holds the model's rates in the years fitted, as (year, age)."""

    fitted: Array


LearntWithFitted = TypeVar("LearntWithFitted", bound=WithFitted)


@dataclass(frozen=True, kw_only=True)
class JumpOffForecaster(Forecaster[LearntWithFitted]):
    """A forecaster whose paths start from the "observed", the "fitted" or the "smoothed" last year.

    Attributes
    ----------
    jump_off_bandwidth : float
        The sd, in years of age, of the kernel that smooths the last year's residuals.
    """

    jump_off: str = "observed"
    jump_off_bandwidth: ClassVar[float] = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_known("jump_off", [self.jump_off], ("observed", "fitted", "smoothed"))

    def fitted_rates(self, learnt: LearntWithFitted, history: History) -> Array:
        """Return the rates that `learn` fitted."""
        return learnt["fitted"]

    def jump_off_residuals(self, residuals: Array, history: History) -> Array:
        """Return what a forecast keeps of the last of these (year, age) residuals: all, none or their smooth part."""
        last = history.last(residuals)
        if self.jump_off != "smoothed":
            return last if self.jump_off == "observed" else np.zeros_like(last)
        # Infants and the open group are no smooth continuation of the ages beside them, and keep their own residuals.
        stands_apart = (history.ages == 0) | (history.ages == history.ages[-1])
        weights = age_kernel(history.ages, self.jump_off_bandwidth)
        weights = np.where(stands_apart[:, None] | stands_apart, np.eye(len(last)), weights)
        return np.asarray(weights @ last / weights.sum(axis=1))
