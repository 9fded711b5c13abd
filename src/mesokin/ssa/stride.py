"""How many jumps a kernel may take between the states that it adds up."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count, islice

import numpy as np

from mesokin.network import Floats, Ints, Network

_CANDIDATES = 3


def _primes_from(least: int) -> Iterator[int]:
    for number in count(least):
        if all(number % divisor for divisor in range(2, number)):
            yield number


def _first_out_of_step(changes: Ints, prime: int) -> int:
    """The reaction that breaks a period: a sum of counts that each jump raises by 1 mod `prime`.

    Gaussian elimination, mod `prime`, finds the first row that contradicts those before it.
    """
    ones = np.ones(len(changes), dtype=np.int64)
    system = np.column_stack([changes, ones]) % prime
    for index, row in enumerate(system):
        column = row[:-1].argmax()
        pivot = row[column]
        if pivot:
            later = system[index + 1 :]
            later[:] = (later * pivot - later[:, column, None] * row) % prime
        elif row[-1]:
            return index
    return len(system)


@lru_cache(maxsize=32)
def _stride(table: bytes, shape: tuple[int, ...], least: int) -> int:
    """The points of a sweep have few orders of their reactions' changes between them."""
    changes = np.frombuffer(table, dtype=np.int64).reshape(shape)
    primes = islice(_primes_from(least), _CANDIDATES)
    breaker, prime = min((_first_out_of_step(changes, prime), prime) for prime in primes)
    return prime if breaker < len(changes) else 1


def sampling_stride(network: Network, typical: Floats | None, least: int) -> int:
    """A prime from `least` up that is not the period of the network, nor of its common reactions.

    With such a period the samples would all fall on one phase of the cycle. If every candidate is
    one, the stride is 1.
    """
    fluxes = network.rates if typical is None else network.fluxes(np.maximum(typical, 1e-9))
    # A law may be negative or no number between whole counts.
    fluxes = np.where(fluxes > 0, fluxes, 0)
    commonest_first = np.argsort(-fluxes, kind="stable")[: np.count_nonzero(fluxes)]
    changes = network.stoichiometry.T[commonest_first].astype(np.int64)
    return _stride(changes.tobytes(), changes.shape, least)
