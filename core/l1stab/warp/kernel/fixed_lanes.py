"""Vectors of 16-bit fixed-point numbers, of which a register holds twice as many as it does floats.

As in `jit.lanes`, this code runs while numba compiles. The instructions that it writes need AVX2, and are those
of AVX-512 where the processor has them.
"""

from typing import Union

from llvmlite import ir

from ...jit.lanes import HAS_AVX512_SHORTS, Memory

FIXED_LANES = 32 if HAS_AVX512_SHORTS else 16
# A lane is moved only within its half of the vector, since AVX2 can do no more. AVX-512 could, but a place would then
# need another bit before the point.
HALF_LANES = FIXED_LANES // 2
WEIGHT_BITS = 15  # A weight has this many bits after the point, so it lies between -1 and 1.
# A sample has this many bits after the point. That leaves room for its sign, and for the overshoot of two cubic passes.
SAMPLE_BITS = 6
# A place has this many bits after the point. The rest of its lane holds the integer part modulo HALF_LANES.
PLACE_BITS = 12 if HAS_AVX512_SHORTS else 13

_BYTE, _SHORT, _WORD = ir.IntType(8), ir.IntType(16), ir.IntType(32)
_SHORTS, _BYTES = ir.VectorType(_SHORT, FIXED_LANES), ir.VectorType(_BYTE, 2 * FIXED_LANES)
_LARGEST_WEIGHT = 2**WEIGHT_BITS - 1  # This stands for 1.
_HALF_STARTS = [0] * HALF_LANES + [HALF_LANES] * HALF_LANES  # For each lane, the first lane of its half.

Operand = Union["FixedLanes", float]


class FixedLanes:
    """A vector of 16-bit integers, whose sums wrap around. In a product, one of the factors must be a weight.

    A float operand is taken as a weight, so that `filters` can work on these as it does on floats.
    """

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def _new(self, value: ir.Value) -> "FixedLanes":
        return FixedLanes(self.builder, value)

    def _of(self, other: Operand) -> ir.Value:
        if isinstance(other, FixedLanes):
            return other.value
        return _constant(min(round(other * 2**WEIGHT_BITS), _LARGEST_WEIGHT))

    def __add__(self, other: Operand) -> "FixedLanes":
        return self._new(self.builder.add(self.value, self._of(other)))

    def __sub__(self, other: Operand) -> "FixedLanes":
        return self._new(self.builder.sub(self.value, self._of(other)))

    def __rsub__(self, other: float) -> "FixedLanes":
        return self._new(self._of(other)) - self

    def __mul__(self, other: Operand) -> "FixedLanes":
        if not isinstance(other, FixedLanes) and other > 1:
            return self + self * (other - 1)
        return self._new(_call(self.builder, "pmul.hr.sw", _SHORTS, self.value, self._of(other)))

    __radd__, __rmul__ = __add__, __mul__

    def advanced(self, deltas: "FixedLanes", count: ir.Value) -> "FixedLanes":
        """These places, after a whole number of rows."""
        return self + self._new(self.builder.mul(deltas.value, _broadcast(self.builder, count)))

    def fractions(self) -> "FixedLanes":
        """The fractional parts of these places, as weights."""
        shifted = self.builder.shl(self.value, _constant(WEIGHT_BITS - PLACE_BITS))
        return self._new(self.builder.and_(shifted, _constant(_LARGEST_WEIGHT)))

    def choose_by_floor(self, floor: ir.Value, at_floor: "FixedLanes", above: "FixedLanes") -> "FixedLanes":
        """Select from two vectors, by whether each of these places has this integer part or the next."""
        builder = self.builder
        beyond = builder.sub(self.value, builder.shl(_broadcast(builder, floor), _constant(PLACE_BITS)))
        is_above = builder.icmp_signed(">", beyond, _constant(2**PLACE_BITS - 1))
        return self._new(builder.select(is_above, above.value, at_floor.value))

    def taken_at(self, places: "FixedLanes") -> "FixedLanes":
        """For each place, the lane of this vector at its integer part. Each half counts from its own first place."""
        builder = self.builder
        floors = builder.lshr(places.value, _constant(PLACE_BITS))
        firsts = builder.shuffle_vector(floors, floors, _order(_HALF_STARTS))
        lanes = builder.and_(builder.sub(floors, firsts), _constant(HALF_LANES - 1))
        if HAS_AVX512_SHORTS:
            halves = ir.Constant(_SHORTS, _HALF_STARTS)
            return self._new(_call(builder, "permvar.hi", _SHORTS, self.value, builder.or_(lanes, halves)))
        # AVX2's instruction moves bytes. Lane n consists of the bytes 2n and 2n + 1.
        pairs = builder.add(builder.mul(lanes, _constant(0x0202)), _constant(0x0100))
        moved = _call(builder, "pshuf.b", _BYTES, builder.bitcast(self.value, _BYTES), builder.bitcast(pairs, _BYTES))
        return self._new(builder.bitcast(moved, _SHORTS))

    def as_samples(self) -> "FixedLanes":
        """These whole levels, with SAMPLE_BITS after the point."""
        return self._new(self.builder.shl(self.value, _constant(SAMPLE_BITS)))


def load(memory: Memory, index: ir.Value) -> FixedLanes:
    """Consecutive values from an array of 8 or 16 bits."""
    builder = memory.builder
    return FixedLanes(builder, builder.zext(memory.load_unconverted(index, 0, FIXED_LANES), _SHORTS))


def load_halves(memory: Memory, starts: list[ir.Value], offset: int = 0) -> FixedLanes:
    """Two runs of consecutive 16-bit values, one for each half."""
    first, second = (memory.load_unconverted(start, offset, HALF_LANES) for start in starts)
    return FixedLanes(memory.builder, memory.builder.shuffle_vector(first, second, _order(list(range(FIXED_LANES)))))


def store_halves(memory: Memory, starts: list[ir.Value], samples: FixedLanes) -> None:
    """Round the samples, clip them to 8 bits, and store each half at its own start."""
    builder = memory.builder
    levels = (samples * 2.0**-SAMPLE_BITS).value
    for comparison, limit in (">", _constant(0)), ("<", _constant(255)):
        levels = builder.select(builder.icmp_signed(comparison, levels, limit), levels, limit)
    packed = builder.trunc(levels, ir.VectorType(_BYTE, FIXED_LANES))
    for start, first in zip(starts, (0, HALF_LANES), strict=True):
        half = builder.shuffle_vector(packed, packed, _order(list(range(first, first + HALF_LANES))))
        memory.store_unconverted(start, half)


def _constant(value: int) -> ir.Constant:
    return ir.Constant(_SHORTS, [value] * FIXED_LANES)


def _order(lanes: list[int]) -> ir.Constant:
    return ir.Constant(ir.VectorType(_WORD, len(lanes)), lanes)


def _broadcast(builder: ir.IRBuilder, index: ir.Value) -> ir.Value:
    """The lowest 16 bits of an index, in every lane."""
    vector = builder.insert_element(ir.Constant(_SHORTS, ir.Undefined), builder.trunc(index, _SHORT), _WORD(0))
    return builder.shuffle_vector(vector, vector, _order([0] * FIXED_LANES))


def _call(builder: ir.IRBuilder, instruction: str, result: ir.Type, *operands: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    name = f"llvm.x86.avx512.{instruction}.512" if HAS_AVX512_SHORTS else f"llvm.x86.avx2.{instruction}"
    return builder.call(builder.module.declare_intrinsic(name, fnty=kind), operands)
