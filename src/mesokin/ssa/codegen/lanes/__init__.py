"""The generated code of the lane kernel.

Every propensity is computed afresh at each jump, so nothing drifts.
"""

from mesokin.ssa.codegen.lanes.evolve import compiled_evolve
from mesokin.ssa.codegen.lanes.legs import compiled_legs
from mesokin.ssa.codegen.lanes.sample import compiled_sample
from mesokin.ssa.codegen.lanes.shape import Shape, shape_of

__all__ = ["Shape", "compiled_evolve", "compiled_legs", "compiled_sample", "shape_of"]
