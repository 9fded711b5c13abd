"""What the interpreter's compiled functions share: random numbers, and a halt on error."""

import numpy as np

from mesokin.compiling import compiled, inlined
from mesokin.ssa.codegen.interpreter.program import Fault, HaltError, Work
from mesokin.ssa.contract import Streams

Words = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


@inlined
def next_state(state: Words) -> Words:
    """A step of xoshiro256+, as in other kernels. Its output is the first word plus the last."""
    a, b, c, d = state
    mixed = d ^ b
    rotated = (mixed << np.uint64(45)) | (mixed >> np.uint64(19))
    return a ^ mixed, b ^ c ^ a, c ^ a ^ (b << np.uint64(17)), rotated


@compiled
def uniform(stream: Streams) -> float:
    """The midpoints of 2^52 equal cells of (0, 1)."""
    state = (stream[0], stream[1], stream[2], stream[3])
    stream[0], stream[1], stream[2], stream[3] = next_state(state)
    return (float(np.int64((state[0] + state[3]) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def halt(work: Work, fault: Fault, culprit: int, value: float) -> None:
    work.fault[0] = fault.value
    work.fault[1] = culprit
    work.fault[2] = value
    raise HaltError
