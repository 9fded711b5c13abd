"""Emitted LLVM code as a compiled function."""

from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic

from mesokin.compiling import Compiled as Compiled
from mesokin.compiling import compile_function, processor
from mesokin.ssa.codegen.emit import Emitter, Memory, Value
from mesokin.ssa.contract import CodegenError


@cache
def vector_bits() -> int:
    features = processor()[2].split(",")
    return 512 if "+avx512f" in features else 256 if "+avx" in features else 128


def _kernel(arguments: tuple[Any, ...]) -> None:  # pragma: no cover (compiled)
    emitted(arguments)  # type: ignore[name-defined]  # noqa: F821  Given in `scope`.


def compile_emitted(emit: Callable[..., None], shape: Hashable, *parameters: str) -> Compiled:
    """Compile the code that `emit(emitter, shape, *arguments)` writes, as a numba intrinsic.

    `parameters` are numba type names. The result takes its arguments as one tuple.
    """
    kinds = numba.types.Tuple([_numba_type(name) for name in parameters])

    def memory_of(emitter: Emitter, context: Any, kind: Any, array: Any) -> Memory:
        data = context.make_array(kind)(context, emitter.builder, array).data
        return Memory.of(emitter, data, context.get_data_type(kind.dtype))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Vectors that are spilt to the stack would otherwise straddle cache lines.
        builder.function.attributes.alignstack = 64
        builder.function.attributes.add("noinline")
        emitter = Emitter(builder)
        arguments = [
            memory_of(emitter, context, kind, value)
            if isinstance(kind, numba.types.Array)
            else Value(emitter, value)
            for kind, value in zip(kinds, cgutils.unpack_tuple(builder, values[0]), strict=True)
        ]
        emit(emitter, shape, *arguments)
        return context.get_dummy_value()

    def emitted(typing_context: Any, arguments: Any) -> Any:
        return numba.void(kinds), generate

    variant = (emit.__module__, emit.__name__, shape)
    try:
        return compile_function(_kernel, numba.void(kinds), variant, emitted=intrinsic(emitted))
    except MemoryError:
        raise
    except Exception as error:
        raise CodegenError(f"{type(error).__name__}: {error}") from error


def _numba_type(name: str) -> Any:
    """`float64` is a scalar and `float64[2]` a C-contiguous array of two dimensions."""
    scalar, _, dimensions = name.rstrip("]").partition("[")
    kind = getattr(numba.types, scalar)
    return numba.types.Array(kind, int(dimensions), "C") if dimensions else kind
