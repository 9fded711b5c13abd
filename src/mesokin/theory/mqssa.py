"""The mesoscopic quasi-steady-state approximation of Thomas, Straube & Grima (2010)."""

import numpy as np

from mesokin.network import Floats, Pathway


def relative_correction(pathway: Pathway, occupancy: Floats | None = None) -> Floats:
    """R_i = mean / rate equations - 1, in O(N). It equals the paper's matrix form for any G.

    `occupancy` is the share of its enzyme that each step holds; by default the steady one.
    """
    shares = pathway.step_saturation if occupancy is None else occupancy
    return pathway.enzyme_sum(shares / pathway.michaelis)


def transient_derivative(pathway: Pathway, state: Floats) -> Floats:
    """The Briggs-Haldane equations for the substrates, then the equations for their correction.

    The correction relaxes towards its quasi-steady value at the rate of the reduced equations'
    Jacobian. The paper prints that rate with a spare factor gamma, which is left out here.
    """
    substrates, correction = np.split(state, 2)
    scaled = substrates / pathway.michaelis
    idle = 1 / (1 + pathway.enzyme_sum(scaled))
    occupancy, capacity = scaled * idle, pathway.k_cat * pathway.copies[pathway.enzyme]
    lag = (correction - substrates * relative_correction(pathway, occupancy)) / pathway.michaelis
    response = idle * (lag - occupancy * pathway.enzyme_sum(lag))
    return np.concatenate(
        [
            -np.diff(capacity * occupancy, prepend=pathway.inflow),
            -np.diff(capacity * response, prepend=0),
        ]
    )
