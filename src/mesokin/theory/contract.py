"""What every theory is asked, what it answers, and how it describes itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.model import Needs
from mesokin.theory.series import Series
from mesokin.theory.steady_state import SteadyState, steady_state, steady_states


class Expansion(NamedTuple):
    """Of all species."""

    mean: Floats
    deviation: Floats


class ErrorBars(NamedTuple):
    error: Floats
    """Of all that is observed, in molecules; NaN where there is none."""
    doubts: list[str]
    """Why there is none."""


@dataclass
class Question:
    """What is asked about one model, and what earlier theories have left for later ones."""

    model: Model
    times: Floats | None
    """None for the steady state."""
    max_states: int = 0
    """The most that the master equation may take."""
    guess: Expansion | None = None
    """Left by one theory to tell later ones where to look; in a time course, at `survey_times`."""
    covariance: Floats | None = None
    """The LNA's in a steady state."""
    series: Series | None = None
    """Its terms through the second order, where that is within reach."""
    far_states: ErrorBars | None = None
    """What states far from the steady state add to the error of any expansion about it."""

    @cached_property
    def state(self) -> SteadyState:
        return steady_state(self.model)


def find_states(questions: Sequence[Question]) -> None:
    """All at once, which is far quicker than when each is first asked for its own."""
    states = steady_states([question.model for question in questions])
    for question, state in zip(questions, states, strict=True):
        question.state = state


def survey_times(stop: float) -> Floats:
    """The times at which a course is sized and judged, whatever the output times."""
    return stop * np.union1d(np.linspace(0, 1, 33), np.geomspace(1e-6, 1, 61))


@dataclass
class Theory:
    """The observed species and the observables, one row a time. A level out of reach is absent."""

    levels: dict[str, Floats] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cme_error: float | Floats | None = None
    """The probability on the edge of the box of states; in a time course, a column of all that
    has left it by each time."""
    distributions: list[tuple[int, list[float]]] = field(default_factory=list)
    """Each species' least count and the probabilities from there up; in a course, at its end."""
    doubts: list[str] = field(default_factory=list)
    """Why an expansion has no error, as clauses. Only rows without a best estimate show them."""


def table_rows(model: Model) -> Ints:
    """Those of a table, among all species and then the observables."""
    n_observables = model.n_observed - len(model.observed)
    return np.append(model.observed, model.n_species + np.arange(n_observables))


def column_of(level: str) -> str:
    """A level's column in a table."""
    return level if level.startswith("sd_") else f"conc_{level}"


class Effort(NamedTuple):
    """A rough guess, which sizes jobs."""

    seconds: float = 0
    megabytes: float = 0


Columns = Mapping[str, Floats]
"""A whole table's, by name: levels as concentrations, and NaN in the rows that lack a value.
The column `omega` has the molecules in one unit of concentration."""


class Allowance(NamedTuple):
    """What may lie between an exact mean and a simulated one, beyond the latter's error."""

    standard_error: Floats
    """Stands for the solver's rounding."""
    slack: Floats | float = 0
    """A gap of this size is no sign of a fault."""
    deviation: Floats | float = 0
    """The true standard deviation, where it is known."""


class Check(NamedTuple):
    """Asks that simulated means be tested against a theory's.

    Finished tables are checked too, so it may read no working column.
    """

    level: str
    """The one that has the theory's means."""
    allowance: Callable[[Columns], Allowance]

    @property
    def column(self) -> str:
        return column_of(self.level)

    @property
    def score(self) -> str:
        """The column of `validation.csv` with the distance, in standard errors."""
        return f"z_{self.level}"


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What a theory offers as `conc_best`. In each row, the narrowest offer is taken."""

    name: str
    """In `best_method`."""
    offer: Callable[[Columns], tuple[Floats, Floats]]
    """Each row's mean, and the half-width that holds the truth. NaN in either is no offer."""
    is_exact: bool = False
    """If not, it is an expansion about one state. That gives way to any exact mean, and is dropped
    where a simulation contradicts it or meets other states."""
    in_words: str | None
    """What follows "by" in a finding. None if findings do not quote it."""
    check: Check | None = None


def one_by_one(solve: Callable[..., None]) -> Callable[..., None]:
    """A `Part.solve`, from a function of one question and its theory."""

    def solve_batch(
        questions: Sequence[Question], theories: Sequence[Theory], *times: Floats
    ) -> None:
        for question, theory in zip(questions, theories, strict=True):
            solve(question, theory, *times)

    return solve_batch


Solve = TypeVar("Solve")


@dataclass(frozen=True)
class Part(Generic[Solve]):
    """What a theory does for steady states, or for time courses."""

    solve: Solve | None = None
    """Adds its levels, which are stored, or a note on why not, to each theory of a batch."""
    estimate: Estimate | None = None
    annotate: Callable[[Question, Theory, float | Floats], Mapping[str, object]] | None = None
    """Cheap columns that are not stored, from all the levels and the molecules in a unit."""
    effort: Callable[[Question], Effort] | None = None


@dataclass(frozen=True, kw_only=True)
class Method:
    """A theory. Its file imports scipy only inside functions, so that planning stays quick."""

    needs: Needs = Network
    needs_rates: bool = True
    """False if it takes a pathway without k1."""
    columns: tuple[str, ...] = ()
    """Those that it adds to tables: by its levels, or by `annotate`."""
    working_columns: tuple[str, ...] = ()
    """Those that it fills on the way to its estimate, and that no finished table has."""
    steady: Part[Callable[[Sequence[Question], Sequence[Theory]], None]] = field(
        default_factory=Part
    )
    course: Part[Callable[[Sequence[Question], Sequence[Theory], Floats], None]] = field(
        default_factory=Part
    )
    """Its `solve` also gets the times."""
