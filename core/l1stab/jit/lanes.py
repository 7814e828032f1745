"""Explicit SIMD arithmetic for numba, which has no vector types and never generates variable shuffles.

A vector holds one value in each lane, and has LANES of them unless another count is asked for. Nothing here runs for
each sample. It runs once, while numba compiles, and writes LLVM instructions that suit any processor.
"""

from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any, Union

import numba
import numpy as np
from llvmlite import ir
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from ..types import Array

# These are the features that numba compiles for. They are fewer than the processor's where numba mistrusts it, as on
# virtual machines that call it `nocona`. LLVM would abort the process on an instruction that is not among them.
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
LANES = 16 if "+avx512f" in _FEATURES else 8
HAS_AVX2 = "+avx2" in _FEATURES  # AVX2 can permute a vector by a vector of lane numbers in one instruction.
HAS_AVX512_SHORTS = "+avx512bw" in _FEATURES  # This part of AVX-512 works on 16-bit lanes.
WORD_BITS = 32
_FLOAT, _WORD, _INDEX = ir.FloatType(), ir.IntType(WORD_BITS), ir.IntType(64)
FIRST = _INDEX(0)  # This is the index of an array's first value.
_WORDS = ir.VectorType(_WORD, LANES)
# Only fused multiply-add is allowed. With other fast-math flags, a flat area would not stay exactly flat.
_MAY_FUSE = ("contract",)

Operand = Union["Lanes", float]


class Lanes:
    """A vector of floats or integers. The arithmetic operators are only for floats."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value, self._count = builder, value, value.type.count

    def __len__(self) -> int:
        return self._count

    def _of(self, other: Operand) -> ir.Value:
        return other.value if isinstance(other, Lanes) else ir.Constant(self.value.type, [other] * self._count)

    def _new(self, value: ir.Value) -> "Lanes":
        return Lanes(self.builder, value)

    def __add__(self, other: Operand) -> "Lanes":
        return self._new(self.builder.fadd(self.value, self._of(other), flags=_MAY_FUSE))

    def __sub__(self, other: Operand) -> "Lanes":
        return self._new(self.builder.fsub(self.value, self._of(other), flags=_MAY_FUSE))

    def __rsub__(self, other: float) -> "Lanes":
        return self._new(self._of(other)) - self

    def __mul__(self, other: Operand) -> "Lanes":
        return self._new(self.builder.fmul(self.value, self._of(other), flags=_MAY_FUSE))

    __radd__, __rmul__ = __add__, __mul__

    def __abs__(self) -> "Lanes":
        kind = ir.FunctionType(self.value.type, [self.value.type])
        absolute = self.builder.module.declare_intrinsic(f"llvm.fabs.v{self._count}f32", fnty=kind)
        return self._new(self.builder.call(absolute, [self.value]))

    def __gt__(self, other: Operand) -> "Lanes":
        return self._new(self.builder.fcmp_ordered(">", self.value, self._of(other)))

    def __lt__(self, other: Operand) -> "Lanes":
        return self._new(self.builder.fcmp_ordered("<", self.value, self._of(other)))

    def choose(self, if_true: "Lanes", otherwise: Operand) -> "Lanes":
        """Select from two vectors, lane by lane. This vector must be the result of a comparison."""
        return self._new(self.builder.select(self.value, if_true.value, if_true._of(otherwise)))

    def clip(self, low: Operand, high: Operand) -> "Lanes":
        """Clip each lane to a range. A NaN becomes `low`, so the result is safe to use as an index."""
        raised = (self > low).choose(self, low)
        return (raised < high).choose(raised, high)

    def split(self) -> tuple["Lanes", "Lanes"]:
        """The integer parts and the fractions of these floats, which must not be negative."""
        whole = self._new(self.builder.fptosi(self.value, ir.VectorType(_WORD, self._count)))
        return whole, self - whole.as_floats()

    def as_floats(self) -> "Lanes":
        return self._new(self.builder.sitofp(self.value, ir.VectorType(_FLOAT, self._count)))

    def scalars(self) -> list[ir.Value]:
        return [self.builder.extract_element(self.value, _WORD(lane)) for lane in range(self._count)]

    def resized(self, count: int, first: int = 0) -> "Lanes":
        """So many of the lanes, from `first` on."""
        return self._new(_shuffled(self.builder, self.value, self.value, np.arange(first, first + count)))

    def total(self) -> ir.Value:
        """The sum of the lanes, by adding halves."""
        half = self._count // 2
        return (self.resized(half) + self.resized(half, half)).total() if half else self.scalars()[0]

    def first(self) -> ir.Value:
        """The first of these integers, as an index."""
        return self.builder.sext(self.builder.extract_element(self.value, _WORD(0)), _INDEX)

    def times_plus(self, factor: "Lanes", addend: "Lanes") -> "Lanes":
        """The vector `self * factor + addend`, for integers."""
        return self._new(self.builder.add(self.builder.mul(self.value, factor.value), addend.value))


def _joined(builder: ir.IRBuilder, scalars: Sequence[ir.Value]) -> Lanes:
    vector = ir.Constant(ir.VectorType(scalars[0].type, len(scalars)), ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, _WORD(lane))
    return Lanes(builder, vector)


def _shuffled(builder: ir.IRBuilder, left: ir.Value, right: ir.Value, order: Array) -> ir.Value:
    mask = ir.Constant(ir.VectorType(_WORD, order.size), order.ravel().tolist())
    return builder.shuffle_vector(left, right, mask)


class Memory:
    """A contiguous array of floats or unsigned samples. Nothing checks its bounds."""

    def __init__(self, builder: ir.IRBuilder, data: ir.Value, element: ir.Type) -> None:
        self.builder, self._data, self._element = builder, data, element
        self.is_float = element == _FLOAT
        self._bits = WORD_BITS if self.is_float else element.width

    def _pointer(self, index: ir.Value, offset: int, to: ir.Type) -> ir.Value:
        place = self.builder.gep(self.builder.gep(self._data, [index]), [_INDEX(offset)])
        return self.builder.bitcast(place, to.as_pointer())

    def item(self, index: ir.Value, offset: int = 0) -> ir.Value:
        return self.builder.load(self._pointer(index, offset, self._element))

    def broadcast(self, offset: int, count: int = LANES) -> Lanes:
        """The float at this offset, in every lane."""
        return _joined(self.builder, [self.item(_INDEX(offset))] * count)

    def after(self, index: ir.Value) -> "Memory":
        """The rest of the array, from this index on."""
        return Memory(self.builder, self.builder.gep(self._data, [index]), self._element)

    def load(self, index: ir.Value, offset: int = 0, count: int = LANES) -> Lanes:
        """Consecutive values, as floats."""
        values = self.load_unconverted(index, offset, count)
        if self.is_float:
            return Lanes(self.builder, values)
        return Lanes(self.builder, self.builder.zext(values, ir.VectorType(_WORD, count))).as_floats()

    def load_unconverted(self, index: ir.Value, offset: int, count: int) -> ir.Value:
        return self.builder.load(self._pointer(index, offset, ir.VectorType(self._element, count)), align=1)

    def store_unconverted(self, index: ir.Value, values: ir.Value, offset: int = 0) -> None:
        self.builder.store(values, self._pointer(index, offset, values.type), align=1)

    def prefetch(self, index: ir.Value) -> None:
        """Ask for the values there to be brought into the cache."""
        place = self._pointer(index, 0, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [place.type, _WORD, _WORD, _WORD])
        prefetch = self.builder.module.declare_intrinsic("llvm.prefetch", [place.type], kind)
        for_reading, to_nearest_cache, as_data = _WORD(0), _WORD(3), _WORD(1)
        self.builder.call(prefetch, [place, for_reading, to_nearest_cache, as_data])

    def store(self, index: ir.Value, values: Lanes, peak: Operand = 0.0) -> None:
        """Store a vector. Integer samples are rounded, and clipped to `peak` so that overshoot cannot wrap around."""
        vector = ir.VectorType(self._element, LANES)
        stored = values.value
        if not self.is_float:
            stored = self.builder.trunc((values + 0.5).clip(0.0, peak).split()[0].value, vector)
        self.store_unconverted(index, stored)

    def gather(self, starts: Lanes, count: int) -> list[Lanes]:
        """Load `count` consecutive values from each start, as floats.

        The first vector holds the first value of each start, the second vector the second value, and so on.
        """
        places = [self.builder.zext(start, _INDEX) for start in starts.scalars()]
        if self.is_float:
            return self._transposed(places, count)
        samples_per_word, found = min(WORD_BITS // self._bits, count), []
        word = ir.IntType(samples_per_word * self._bits)
        for offset in range(0, count, samples_per_word):
            words = [self.builder.load(self._pointer(place, offset, word), align=1) for place in places]
            joined = Lanes(self.builder, self.builder.zext(_joined(self.builder, words).value, _WORDS))
            found += [self._part(joined, part) for part in range(samples_per_word)]
        return found

    def gather_nearby(self, starts: Lanes, count: int) -> list[Lanes]:
        """A faster `gather`, which is only right for starts that are less than LANES after the first start.

        One load then holds a value for every lane. LLVM recognizes the pattern that distributes them, and emits a
        shuffle.
        """
        if not HAS_AVX2:
            return self.gather(starts, count)
        builder = self.builder
        first = builder.shuffle_vector(starts.value, starts.value, ir.Constant(_WORDS, None))
        lanes = Lanes(builder, builder.and_(builder.sub(starts.value, first), starts._of(LANES - 1))).scalars()
        loads = [self.load(starts.first(), offset).value for offset in range(count)]
        return [_joined(builder, [builder.extract_element(load, lane) for lane in lanes]) for load in loads]

    def _transposed(self, places: list[ir.Value], count: int) -> list[Lanes]:
        """Gather floats with one load for each place, and transpose them by interleaving pairs until one is left."""
        kind = ir.VectorType(_FLOAT, count)
        parts = [self.builder.load(self._pointer(place, 0, kind), align=1) for place in places]
        while len(parts) > 1:
            size = parts[0].type.count
            runs = np.arange(2 * size).reshape(2, count, -1).transpose(1, 0, 2)
            parts = [_shuffled(self.builder, *pair, runs) for pair in zip(parts[::2], parts[1::2], strict=True)]
        taps = np.arange(count * LANES).reshape(count, LANES)
        return [Lanes(self.builder, _shuffled(self.builder, parts[0], parts[0], tap)) for tap in taps]

    def _part(self, words: Lanes, part: int) -> Lanes:
        """One of the samples that are packed into each word, as floats."""
        shifted = self.builder.lshr(words.value, words._of(part * self._bits))
        return Lanes(self.builder, self.builder.and_(shifted, words._of(2**self._bits - 1))).as_floats()


def vectorized(write: Callable[..., None]) -> Callable[..., None]:
    """Turn a function that works on `Lanes` and `Memory` into a numba intrinsic, which compiled code can call.

    The function receives an array as `Memory`. It receives a float32 or an int32 as `Lanes` that all hold the value,
    and any other integer as an index. For a tuple of integers it receives the length, which is known while compiling.
    For any other tuple it receives a list.
    """

    def typed(typing_context: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Sequence[ir.Value]) -> ir.Value:
            write(*(_wrapped(context, builder, kind, value) for kind, value in zip(kinds, values, strict=True)))
            return context.get_dummy_value()

        return numba.void(*kinds), generate

    # Numba takes the number of arguments from the signature.
    own, wanted = signature(typed), signature(write)
    parameters = [own.parameters["typing_context"], *wanted.parameters.values()]
    typed.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    typed.__name__ = write.__name__
    return intrinsic(typed)


def _wrapped(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> Any:
    if isinstance(kind, numba.types.Array):
        data = context.make_array(kind)(context, builder, value).data
        return Memory(builder, data, context.get_data_type(kind.dtype))
    if isinstance(kind, numba.types.BaseTuple):
        if isinstance(kind[0], numba.types.Integer):
            return len(kind)
        return [_wrapped(context, builder, part, builder.extract_value(value, i)) for i, part in enumerate(kind)]
    if kind in (numba.float32, numba.int32):
        return _joined(builder, [value] * LANES)
    return value
