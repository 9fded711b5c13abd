"""Arithmetic on LLVM values with Python's operators, for kernels written as numba intrinsics.

Explicit vectors make the speed independent of the auto-vectoriser, and LLVM lowers them to
whatever the processor has. Integers compare as signed and shift as unsigned.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

F32, F64 = ir.FloatType(), ir.DoubleType()
I16, I32, I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)


class FloatFormat(NamedTuple):
    real: Any
    integer: Any
    digits: int
    """Of the mantissa."""
    bias: int
    sqrt_half_bits: int


FLOAT_FORMATS = {
    32: FloatFormat(F32, I32, 23, 127, 0x3F3504F3),
    64: FloatFormat(F64, I64, 52, 1023, 0x3FE6A09E667F3BCD),
}


def _element(kind: Any) -> Any:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def _is_integer(kind: Any) -> bool:
    return isinstance(_element(kind), ir.IntType)


def bits_of(kind: Any) -> int:
    element = _element(kind)
    return element.width if _is_integer(kind) else 32 if element == F32 else 64


def vector(element: Any, count: int) -> Any:
    return ir.VectorType(element, count)


class Value:
    def __init__(self, emitter: "Emitter", raw: Any) -> None:
        self.emitter, self.raw, self.kind = emitter, raw, raw.type

    def _apply(self, integer: str, real: str, other: "Operand", *prefix: str) -> "Value":
        operation = getattr(self.emitter.builder, integer if _is_integer(self.kind) else real)
        return Value(self.emitter, operation(*prefix, self.raw, self.like(other).raw))

    def like(self, other: "Operand") -> "Value":
        """`other` as a value of this one's type."""
        return other if isinstance(other, Value) else self.emitter.constant(self.kind, other)

    def __add__(self, other: "Operand") -> "Value":
        return self._apply("add", "fadd", other)

    def __sub__(self, other: "Operand") -> "Value":
        return self._apply("sub", "fsub", other)

    def __mul__(self, other: "Operand") -> "Value":
        return self._apply("mul", "fmul", other)

    def __truediv__(self, other: "Operand") -> "Value":
        return self._apply("sdiv", "fdiv", other)

    def __and__(self, other: "Operand") -> "Value":
        return self._apply("and_", "", other)

    def __or__(self, other: "Operand") -> "Value":
        return self._apply("or_", "", other)

    def __xor__(self, other: "Operand") -> "Value":
        return self._apply("xor", "", other)

    def __lshift__(self, other: "Operand") -> "Value":
        return self._apply("shl", "", other)

    def __rshift__(self, other: "Operand") -> "Value":
        return self._apply("lshr", "", other)

    def __lt__(self, other: "Operand") -> "Value":
        return self._apply("icmp_signed", "fcmp_ordered", other, "<")

    def __gt__(self, other: "Operand") -> "Value":
        return self._apply("icmp_signed", "fcmp_ordered", other, ">")

    def __le__(self, other: "Operand") -> "Value":
        return self._apply("icmp_signed", "fcmp_ordered", other, "<=")

    def equals(self, other: "Operand") -> "Value":
        return self._apply("icmp_signed", "fcmp_ordered", other, "==")

    def __invert__(self) -> "Value":
        return self ^ -1

    def __getitem__(self, lane: int) -> "Value":
        return Value(self.emitter, self.emitter.builder.extract_element(self.raw, I32(lane)))

    def _shaped(self, element: Any) -> Any:
        is_vector = isinstance(self.kind, ir.VectorType)
        return vector(element, self.kind.count) if is_vector else element

    def to(self, element: Any) -> "Value":
        """Convert to another element type, keeping the numerical value."""
        if element == _element(self.kind):
            return self
        wider = bits_of(element) > bits_of(self.kind)
        if _is_integer(self.kind):
            name = "sitofp" if not _is_integer(element) else "zext" if wider else "trunc"
        else:
            name = "fptosi" if _is_integer(element) else "fpext" if wider else "fptrunc"
        convert = getattr(self.emitter.builder, name)
        return Value(self.emitter, convert(self.raw, self._shaped(element)))

    def view(self, element: Any) -> "Value":
        """The same bits as another element type."""
        return Value(self.emitter, self.emitter.builder.bitcast(self.raw, self._shaped(element)))

    def broadcast(self, count: int) -> "Value":
        builder, blank = self.emitter.builder, ir.Constant(vector(self.kind, count), ir.Undefined)
        first = builder.insert_element(blank, self.raw, I32(0))
        everywhere = ir.Constant(vector(I32, count), None)
        return Value(self.emitter, builder.shuffle_vector(first, blank, everywhere))

    def choose(self, if_true: "Value", if_false: "Operand") -> "Value":
        chosen = self.emitter.builder.select(self.raw, if_true.raw, if_true.like(if_false).raw)
        # Without the hint LLVM turns some selections into branches, which a coin toss defeats.
        chosen.set_metadata("unpredictable", self.emitter.builder.module.add_metadata([]))
        return Value(self.emitter, chosen)

    def at_most(self, limit: "Operand") -> "Value":
        return (self < limit).choose(self, limit)

    def at_most_unsigned(self, limit: "Value") -> "Value":
        return self.emitter.call(f"llvm.umin.v{self.kind.count}i{bits_of(self.kind)}", self, limit)

    def hidden(self, number: "Operand") -> "Value":
        """As `like`, but LLVM cannot see the number.

        A vector then stays an operand in memory, and is not made anew at each use.
        """
        whole, code, element = ir.IntType(bits_of(self.kind)), self.emitter, _element(self.kind)
        pattern = code.constant(element, 0).like(number).view(whole)
        same = code.builder.asm(ir.FunctionType(whole, [whole]), "", "=r,0", [pattern.raw], False)
        scalar = Value(code, same).view(element)
        return scalar if element == self.kind else scalar.broadcast(self.kind.count)

    def times_plus(self, factor: "Operand", addend: "Operand") -> "Value":
        """`self * factor + addend`, fused where the processor can."""
        lanes = f"v{self.kind.count}" if isinstance(self.kind, ir.VectorType) else ""
        name = f"llvm.fmuladd.{lanes}f{bits_of(self.kind)}"
        return self.emitter.call(name, self, self.like(factor), self.like(addend))

    def intrinsic(self, name: str) -> "Value":
        """One of LLVM's functions of a real vector."""
        return self.emitter.call(f"llvm.{name}.v{self.kind.count}f{bits_of(self.kind)}", self)

    def floor(self) -> "Value":
        return self.intrinsic("floor")

    def count_true(self) -> "Value":
        count = self.kind.count
        packed = Value(self.emitter, self.emitter.builder.bitcast(self.raw, ir.IntType(count)))
        return self.emitter.call("llvm.ctpop.i64", packed.to(I64))

    def scaled_below(self, limit: "Value") -> "Value":
        """Map 64 random bits evenly onto the integers under `limit`."""
        wide = ir.IntType(128)
        return (self.to(wide) * limit.to(wide) >> 64).to(I64)


Operand = Value | int | float


def in_pairs(join: Callable[[Value, Value], Value], values: list[Value]) -> Value:
    """Join all the values, in an order that keeps the chain of operations short."""
    while len(values) > 1:
        values = [*values[2:], join(values[0], values[1])]
    return values[0]


class Memory:
    """A flat array. Indexing reads and writes scalars; `load` reads a vector."""

    def __init__(self, emitter: "Emitter", pointer: Any, element: Any) -> None:
        self.emitter, self.pointer, self.element = emitter, pointer, element

    @classmethod
    def of(cls, emitter: "Emitter", pointer: Any, element: Any) -> "Memory":
        """At one of numba's pointers, which may be typed. Ours are all opaque."""
        # llvmlite skips a cast between the two kinds. LLVM folds this selection away.
        never, null = ir.Constant(ir.IntType(1), 0), ir.Constant(ir.PointerType(), None)
        return cls(emitter, emitter.builder.select(never, null, pointer), element)

    def at(self, offset: Operand, element: Any = None) -> "Memory":
        """The array that starts `offset` elements in, seen as `element` if given."""
        raw = offset.raw if isinstance(offset, Value) else I64(offset)
        moved = self.emitter.builder.gep(
            self.pointer, [raw], inbounds=True, source_etype=self.element
        )
        return Memory(self.emitter, moved, element or self.element)

    def load(self, offset: Operand, count: int | None = None) -> Value:
        kind = vector(self.element, count) if count else self.element
        pointer, builder = self.at(offset).pointer, self.emitter.builder
        return Value(self.emitter, builder.load(pointer, align=bits_of(kind) // 8, typ=kind))

    def relay(self, values: Value) -> list[Value]:
        """Each 64-bit lane by way of this memory, which is cheaper than taking the vector apart."""
        self[0], builder = values, self.emitter.builder
        # LLVM would turn plain loads back into shuffles.
        pointers = (self.at(lane).pointer for lane in range(values.kind.count))
        loads = (builder.load_atomic(p, "monotonic", 8, typ=self.element) for p in pointers)
        return [Value(self.emitter, raw) for raw in loads]

    def gather(self, offsets: Value) -> Value:
        return self.emitter.pack([self[offsets[lane]] for lane in range(offsets.kind.count)])

    def prefetch(self) -> None:
        builder = self.emitter.builder
        kind = ir.FunctionType(ir.VoidType(), [ir.PointerType(), I32, I32, I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [self.pointer, I32(0), I32(3), I32(1)])

    def __getitem__(self, offset: Operand) -> Value:
        return self.load(offset)

    def __setitem__(self, offset: Operand, value: Value) -> None:
        pointer = self.at(offset).pointer
        self.emitter.builder.store(value.raw, pointer, align=bits_of(value.kind) // 8)


class Variable:
    """A value that changes from one turn of a loop to the next."""

    def __init__(self, initial: Value) -> None:
        self._emitter, self._kind = initial.emitter, initial.kind
        self._slot = cgutils.alloca_once(self._emitter.builder, initial.kind)
        self.value = initial

    @property
    def value(self) -> Value:
        return Value(self._emitter, self._emitter.builder.load(self._slot, typ=self._kind))

    @value.setter
    def value(self, value: Value) -> None:
        self._emitter.builder.store(value.raw, self._slot)


class Emitter:
    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def constant(self, kind: Any, number: float | Sequence[float]) -> Value:
        if isinstance(kind, ir.VectorType) and not isinstance(number, Sequence):
            number = [number] * kind.count
        return Value(self, ir.Constant(kind, number))

    def pack(self, scalars: Sequence[Value]) -> Value:
        packed = ir.Constant(vector(scalars[0].kind, len(scalars)), ir.Undefined)
        for lane, scalar in enumerate(scalars):
            packed = self.builder.insert_element(packed, scalar.raw, I32(lane))
        return Value(self, packed)

    def stored(self, vectors: Sequence[Value]) -> Memory:
        """On the stack, one after another, for a loop to index."""
        kind = vectors[0].kind
        pointer = cgutils.alloca_once(self.builder, kind.element, len(vectors) * kind.count)
        pointer.align = 64
        memory = Memory.of(self, pointer, kind.element)
        for row, values in enumerate(vectors):
            memory[row * kind.count] = values
        return memory

    def call(self, name: str, *arguments: Value) -> Value:
        """Call an LLVM intrinsic or a C function that returns its first argument's type."""
        kind = ir.FunctionType(arguments[0].kind, [argument.kind for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return Value(self, self.builder.call(function, [argument.raw for argument in arguments]))

    def call_shared(self, name: str, emit: Callable[..., Value], *arguments: Value) -> Value:
        """`emit(*arguments)` as a call of a function that is emitted once for each vector type."""
        module, kind = self.builder.module, arguments[0].kind
        name = f"{name}.v{kind.count}f{bits_of(kind)}"
        if name not in module.globals:
            function = ir.Function(module, ir.FunctionType(kind, [kind] * len(arguments)), name)
            function.linkage = "internal"
            function.attributes.add("noinline")
            inner = Emitter(ir.IRBuilder(function.append_basic_block()))
            inner.builder.ret(emit(*(Value(inner, raw) for raw in function.args)).raw)
        return self.call(name, *arguments)

    @contextmanager
    def loop(self, stop: Value, step: Operand = 1) -> Iterator[Value]:
        """`for index in range(0, stop, step)`."""
        bounds = (I64(0), stop.raw, stop.like(step).raw)
        with cgutils.for_range_slice(self.builder, *bounds) as (index, _):
            yield Value(self, index)

    @contextmanager
    def rarely(self, condition: Value) -> Iterator[None]:
        """`if condition`, where that is seldom true."""
        with self.builder.if_then(condition.raw, likely=False):
            yield

    @contextmanager
    def loop_while_any(self, remaining: Variable, limit: Value) -> Iterator[Value]:
        """Repeat while any lane of `remaining` is positive, at most `limit` times."""
        with cgutils.for_range(self.builder, limit.raw) as loop:
            with self.rarely((remaining.value > 0).count_true() < 1):
                loop.do_break()
            yield Value(self, loop.index)
