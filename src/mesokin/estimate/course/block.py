"""One block of replicas on its way through a time course."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mesokin.estimate.course import sums as course_sums
from mesokin.estimate.course.controls import Controls, basis
from mesokin.estimate.run import call_length
from mesokin.network import Floats, Network
from mesokin.ssa import Ensemble, Kernel, new_ensemble

_USUAL_LANES = 64


class Block:
    """It stops at each output time, and with controls once in each of their pieces too."""

    def __init__(
        self, network: Network, times: Floats, controls: Controls | None, replicas: int, lanes: int,
        run_id: str, *part: int,
    ) -> None:  # fmt: skip
        self._network, self._times, self.controls = network, times, controls
        self.replicas, self.time, self.piece = replicas, 0, 0
        self.ensemble = new_ensemble(network.initial.astype(np.int64), lanes, run_id, *part)
        # Lanes that only fill a vector never run.
        self._remaining = np.zeros(lanes)
        self._forecast = np.zeros((controls.n_features if controls else 0, replicas))
        self.values = self.controlled = np.zeros((0, replicas))
        """Each replica's values at the latest output time, and the same less the controls."""
        if controls:
            # In order, so that the lanes of a vector stop at about the same time.
            generator = np.random.default_rng([int(run_id, 16), *part])
            self._places = np.sort(generator.random(replicas))
            self._polynomials = basis(self._places)
        self._set_next_stop(is_at_output=True)

    @property
    def _is_in_pieces(self) -> bool:
        return self.controls is not None and self.piece < self.controls.ends[self.time]

    def _set_next_stop(self, is_at_output: bool) -> None:
        remaining = self._remaining[: self.replicas]
        if self.controls is None or (is_at_output and not self._is_in_pieces):
            remaining[:] = self._times[self.time] - (self._times[self.time - 1] if self.time else 0)
        elif is_at_output:
            remaining[:] = self._places * self.controls.lengths[self.piece]
        elif self._is_in_pieces:
            remaining[:] = self.controls.lengths[self.piece]
        else:
            remaining[:] = (1 - self._places) * self.controls.lengths[self.piece - 1]

    def evolve(self, kernel: Kernel, affordable: float) -> int:
        """One kernel call. Returns its events."""
        steps = call_length(self._network.n_species) * _USUAL_LANES // max(self.replicas, 8)
        steps = min(steps, int(affordable) // self.replicas + 1)
        return kernel.evolve(self.ensemble, self._remaining, steps)

    def _values(self) -> Floats:
        """One row for each that is observed, and one column a replica."""
        counts, laws = self.ensemble.counts[:, : self.replicas], self._network.laws
        if not (laws and laws.observables):
            return counts[self._network.observed].astype(np.float64)
        variables = self.ensemble.variables(self._network)
        variables = None if variables is None else variables[: self.replicas]
        return self._network.observe(counts.T, self._times[self.time], variables).T

    def stop(self) -> tuple[Floats, Floats] | None:
        """Do what is due, if all replicas are at their stop.

        At an output time, returns the sums of the bare values and of the controlled ones.
        """
        if self._remaining.any():
            return None
        counts = self.ensemble.counts[:, : self.replicas]
        if self.controls and self._is_in_pieces:
            sample = (self.piece, counts, self._polynomials)
            self._forecast = self.controls.advanced(self._forecast, *sample)
            self.piece += 1
            self._set_next_stop(is_at_output=False)
            return None
        values, n_counts = self._values(), len(self._network.observed)
        self.values, bare = values, course_sums.of_counts(values[:n_counts])
        if len(values) > n_counts:
            bare = np.hstack([bare, course_sums.of_values(values[n_counts:])])
        controlled = np.zeros_like(bare)
        if self.controls:
            martingale = self.controls.martingale(self._forecast, self.time, counts)
            with np.errstate(all="ignore"):
                self.controlled = values - martingale
                controlled = course_sums.of_values(self.controlled)
        self.time += 1
        if self.time < len(self._times):
            self._set_next_stop(is_at_output=True)
        return bare, controlled

    def stopped(self) -> int:
        """Replicas in which nothing more can happen. With a clock, that is never known."""
        if self._network.needs_clock:
            return 0
        states = self.ensemble.counts.T[: self.replicas]
        parts = np.split(states, len(states) if self._network.is_large else 1)
        return sum(int((self._network.propensities(part) <= 0).all(axis=1).sum()) for part in parts)

    def arrays(self) -> dict[str, NDArray[Any]]:
        arrays = self.ensemble.arrays() | {"remaining": self._remaining[:, None]}
        if self.controls:
            arrays["forecast"] = self._forecast.T
            arrays["origin"] = self.controls.origin(self.piece)
        return arrays

    def can_continue(self, arrays: Mapping[str, NDArray[Any]], piece: int) -> bool:
        """Not if the stored forecast is measured from another path, as another solver gives."""
        if self.controls is None:
            return True
        return np.allclose(arrays.get("origin", np.nan), self.controls.origin(piece), 1e-12, 1e-12)

    def restore(self, arrays: Mapping[str, NDArray[Any]], time: int, piece: int) -> None:
        self.ensemble, self._remaining = Ensemble.restore(arrays), arrays["remaining"][:, 0].copy()
        self.time, self.piece = time, piece
        if self.controls:
            self._forecast = arrays["forecast"].T.copy()
