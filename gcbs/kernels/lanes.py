"""The arithmetic of kernels, on lanes: one number for each of LANES realizations.

`x - x*x*x` in a kernel advances all of them at the processor's full width. Each operation here
computes nothing. It writes down its machine instruction, so running a function once compiles it.
Plain numbers broadcast, and take the precision of the lanes that they meet. A stack holds the lanes
of several variables, and its arithmetic acts on each.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir

from gcbs.kernels import LANES

Lanes = Any  # a Value, or a plain number
Stack = Any
Rows = Any  # an Array whose items are lanes
WHOLE, REAL, ADDRESS = ir.IntType(64), ir.DoubleType(), ir.IntType(8).as_pointer()
_I32 = ir.IntType(32)
_TYPES = {"float32": ir.FloatType(), "float64": REAL, "uint32": _I32, "int64": WHOLE}
_MANTISSA_AND_BIAS = {32: (23, 127), 64: (52, 1023)}


def _operator(on_floats: str, on_integers: str, reflected: bool = False) -> Callable[..., Any]:
    def apply(a: Any, b: Any) -> Any:
        if isinstance(b, np.ndarray):  # a stack, which applies this to each of its parts
            return NotImplemented
        builder, kind = a.builder, _common(a, b)
        operands = [_converted(builder, x, kind) for x in ((b, a) if reflected else (a, b))]
        if _is_whole(kind):
            return Value(builder, getattr(builder, on_integers)(*operands))
        # Fused multiply-add is the only liberty: NaN must survive to reveal a blow-up.
        return Value(builder, getattr(builder, on_floats)(*operands, flags=("contract",)))

    return apply


class Value:
    """Lanes, or a single number, that will be known only when the kernel runs."""

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder, self.code = builder, code

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", reflected=True)
    __floordiv__, __mod__ = _operator("", "udiv"), _operator("", "urem")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __xor__, __or__ = _operator("", "xor"), _operator("", "or_")

    def __abs__(self) -> "Value":
        return _intrinsic("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("this value is not known yet. Choose between values with if_less")


class Array:
    """An array of a kernel. Its items are numbers, records, lanes or smaller arrays, unchecked."""

    def __init__(self, address: Value, dtype: Any, inner: Any, stride: Any, length: Any) -> None:
        self.address, self.dtype, self.stride, self.length = address, dtype, stride, length
        self.inner = inner  # the shape of an item, of which only the last axis need be known
        self.width = LANES  # how many lanes of a row it reads and writes

    def __getitem__(self, index: Any) -> Any:
        builder, size = self.address.builder, self.dtype.itemsize
        if self.dtype.names:
            return _Record(self._at(index), self.dtype)
        if self.inner in ((), (LANES,)):
            return Value(builder, builder.load(self._pointer(index), align=4))
        inner = self.inner[1:]
        item = Array(self._at(index), self.dtype, inner, size * (inner or (1,))[0], self.inner[0])
        item.width = self.width
        return item

    def __setitem__(self, index: Any, value: Any) -> None:
        builder, pointer = self.address.builder, self._pointer(index)
        builder.store(_converted(builder, value, pointer.type.pointee), pointer, align=4)

    def part(self, first: Value, width: int) -> "Array":
        """Return the array of `width` of its lanes, from the `first` on."""
        numbers = Array(self.address, self.dtype, (), self.dtype.itemsize, None)
        part = Array(numbers._at(first), self.dtype, self.inner, self.stride, self.length)
        part.width = width
        return part

    def _at(self, index: Any) -> Value:
        builder = self.address.builder
        offset = _converted(builder, index * self.stride, WHOLE)
        return Value(builder, builder.gep(self.address.code, [offset]))

    def _pointer(self, index: Any) -> Any:
        element = _TYPES[self.dtype.name]
        kind = ir.VectorType(element, self.width) if self.inner else element
        return self.address.builder.bitcast(self._at(index).code, kind.as_pointer())


class _Record:
    def __init__(self, address: Value, dtype: Any) -> None:
        for name, (kind, offset) in dtype.fields.items():
            parts = Array(address, np.dtype(float) if kind.kind == "c" else kind, (), 1, 1)
            first = parts[offset]
            setattr(self, name, stack([first, parts[offset + 8]]) if kind.kind == "c" else first)


class Stacks:
    """The rows from `first` on, taken in stacks of this height."""

    def __init__(self, x: Rows, first: int, height: int) -> None:
        self.rows = lambda i: [first + height * i + k for k in range(height)]
        self.x = x

    def __getitem__(self, index: Any) -> Stack:
        return stack(self.x[row] for row in self.rows(index))

    def __setitem__(self, index: Any, values: Stack) -> None:
        for row, value in zip(self.rows(index), values, strict=True):
            self.x[row] = value


class Cell:
    """A stack that a `loop` changes. A plain variable would keep its value of the first turn."""

    def __init__(self, first: Stack) -> None:
        self._builder = builder = first[0].builder
        with builder.goto_entry_block():
            self._places = [builder.alloca(part.code.type) for part in first]
        self.value = first

    @property
    def value(self) -> Stack:
        return stack(Value(self._builder, self._builder.load(place)) for place in self._places)

    @value.setter
    def value(self, new: Stack) -> None:
        for place, part in zip(self._places, new, strict=True):
            self._builder.store(_converted(self._builder, part, place.type.pointee), place)


def loop(start: Any, stop: Value, step: int = 1) -> Iterator[Value]:
    """Yield the counter of a `range` whose end is known only when the kernel runs."""
    builder = stop.builder
    counter = Cell([like(stop, start)])
    head, body, end = (builder.append_basic_block() for _ in range(3))
    builder.branch(head)
    builder.position_at_end(head)
    (index,) = counter.value
    builder.cbranch(builder.icmp_signed("<", index.code, stop.code), body, end)
    builder.position_at_end(body)
    yield index
    counter.value = [index + step]
    builder.branch(head)
    builder.position_at_end(end)


def in_parts(function: Callable[..., Stack], count: int, width: int, *arrays: Rows) -> Stack:
    """Return the `count` values that a function gives for these arrays, `width` lanes at a time.

    The lanes must not depend on one another. The values have the type of the first array's rows.
    """
    if width == LANES:
        return function(*arrays)
    builder = arrays[0].address.builder
    results = Cell([like(arrays[0], 0)] * count)
    for first in loop(0, Value(builder, WHOLE(LANES)), width):
        joined = []
        parts = function(*(array.part(first, width) for array in arrays))
        for whole, part in zip(results.value, parts, strict=True):
            # Each part comes in at the top, so the first one ends at the bottom.
            top = _picked(builder, part.code, part.code, [k % width for k in range(LANES)])
            joined.append(
                Value(builder, _picked(builder, whole.code, top, range(width, LANES + width)))
            )
        results.value = joined
    return results.value


def stack(parts: Iterable[Lanes]) -> Stack:
    """Return these lanes as one stack."""
    return np.array(list(parts), object)


def like(x: Lanes | Rows, value: Any) -> Lanes:
    """Return a number or lanes with the type of `x`, or of its rows."""
    x = x[0] if isinstance(x, Array) else x
    return Value(x.builder, _converted(x.builder, value, x.code.type))


def is_single(x: Lanes) -> bool:
    """Whether `x` has single precision."""
    return _bits(x.code.type) == 32


def if_less(a: Any, b: Any, then: Any, otherwise: Any) -> Lanes:
    """Return `then` where a < b, and `otherwise` in the other lanes. Integers are signed."""
    builder, compared = (a if isinstance(a, Value) else b).builder, _common(a, b)
    compare = builder.icmp_signed if _is_whole(compared) else builder.fcmp_ordered
    less = compare("<", *(_converted(builder, x, compared) for x in (a, b)))
    kind = _common(then, otherwise)
    kind = compared if _is_lanes(compared) and not _is_lanes(kind) else kind
    return Value(
        builder, builder.select(less, *(_converted(builder, x, kind) for x in (then, otherwise)))
    )


def flip_sign(x: Lanes, word: Lanes) -> Lanes:
    """Return -x in the lanes where the top bit of the 32-bit `word` is set, and else x."""
    builder, bits = x.builder, _as_bits(x)
    last = _bits(x.code.type) - 1
    sign = Value(builder, builder.sext(word.code, bits.code.type)) >> last << last
    return Value(builder, builder.bitcast((bits ^ sign).code, x.code.type))


def neighbours(table: Array, index: Lanes) -> tuple[Lanes, Lanes]:
    """Return table[index] and table[index + 1]. `index` holds whole numbers, as floats."""
    builder, pair = index.builder, ir.VectorType(_TYPES[table.dtype.name], 2).as_pointer()
    indices, parts = builder.fptosi(index.code, ir.VectorType(WHOLE, LANES)), []
    for lane in map(_I32, range(LANES)):  # one load fetches both
        address = table._at(Value(builder, builder.extract_element(indices, lane)))
        parts.append(builder.load(builder.bitcast(address.code, pair), align=4))
    while len(parts) > 2:
        both = range(2 * parts[0].type.count)
        parts = [_picked(builder, a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    left, right = (
        _picked(builder, parts[0], parts[1], range(first, 2 * LANES, 2)) for first in (0, 1)
    )
    return Value(builder, left), Value(builder, right)


def add_at(x: Rows, index: Lanes, amount: Any) -> None:
    """Add a number to each lane of its own row. `index` holds whole numbers, as floats."""
    builder, numbers = index.builder, Array(x.address, x.dtype, (), x.dtype.itemsize, None)
    rows = builder.fptosi(index.code, ir.VectorType(WHOLE, LANES))
    for lane in range(LANES):
        numbers[Value(builder, builder.extract_element(rows, _I32(lane))) * LANES + lane] += amount


def across(x: Lanes) -> Lanes:
    """Return the sum over all lanes, in every lane."""
    for level in reversed(range(LANES.bit_length() - 1)):
        partners = [lane ^ 2**level for lane in range(LANES)]
        x += Value(x.builder, _picked(x.builder, x.code, x.code, partners))
    return x


def first_lane(x: Lanes) -> Value:
    return Value(x.builder, x.builder.extract_element(x.code, _I32(0)))


def sqrt(x: Lanes) -> Lanes:
    return _intrinsic("sqrt", x)


def floor(x: Lanes) -> Lanes:
    """Return the largest whole number up to x."""
    return _intrinsic("floor", x)


def two_to(k: Lanes) -> Lanes:
    """Return 2^k, for a whole k within the range of the floats' exponents."""
    mantissa, bias = _MANTISSA_AND_BIAS[_bits(k.code.type)]
    # The sum has k + bias in its lowest bits. Unlike a conversion, this is defined for NaN.
    bits = _as_bits(k + (2.0**mantissa + bias)) << mantissa
    return Value(k.builder, k.builder.bitcast(bits.code, k.code.type))


def exponent(x: Lanes) -> Lanes:
    """Return the whole k with 2^k ≤ |x| < 2^(k+1)."""
    mantissa, bias = _MANTISSA_AND_BIAS[_bits(x.code.type)]
    k = (_as_bits(x) << 1 >> mantissa + 1) - bias
    return Value(x.builder, x.builder.sitofp(k.code, x.code.type))


def _as_bits(x: Value) -> Value:
    whole = ir.VectorType(ir.IntType(_bits(x.code.type)), x.code.type.count)
    return Value(x.builder, x.builder.bitcast(x.code, whole))


def _picked(builder: Any, a: Any, b: Any, places: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_I32, len(places))(list(places)))


def _intrinsic(name: str, x: Value) -> Value:
    kind, module = x.code.type, x.builder.module
    lanes = f"v{kind.count}" if _is_lanes(kind) else ""
    symbol = f"llvm.{name}.{lanes}f{_bits(kind)}"
    function = module.globals.get(symbol) or ir.Function(
        module, ir.FunctionType(kind, [kind]), symbol
    )
    return Value(x.builder, x.builder.call(function, [x.code]))


def _is_lanes(kind: Any) -> bool:
    return isinstance(kind, ir.VectorType)


def _is_whole(kind: Any) -> bool:
    return isinstance(getattr(kind, "element", kind), ir.IntType)


def _bits(kind: Any) -> int:
    element = getattr(kind, "element", kind)
    return getattr(element, "width", 64 if element == REAL else 32)


def _common(*values: Any) -> Any:
    """Return the type of a result: lanes before numbers, floats before integers, and the wider."""
    kinds = (
        x.code.type if isinstance(x, Value) else WHOLE if isinstance(x, int) else REAL
        for x in values
    )
    return max(kinds, key=lambda kind: (_is_lanes(kind), not _is_whole(kind), _bits(kind)))


def _converted(builder: Any, value: Any, kind: Any) -> Any:
    """Return the code of a value as this type: cast, and broadcast if it is a number."""
    element = getattr(kind, "element", kind)
    if not isinstance(value, Value):
        number = element(int(value) if _is_whole(kind) else float(value))
        return kind(number) if _is_lanes(kind) else number
    code, target = value.code, kind if _is_lanes(value.code.type) else element
    if _is_whole(code.type) and not _is_whole(kind):  # Whole lanes are random bits, and unsigned.
        code = (builder.uitofp if _is_lanes(target) else builder.sitofp)(code, target)
    elif _bits(code.type) != _bits(kind):
        wider, narrower = ("sext", "trunc") if _is_whole(kind) else ("fpext", "fptrunc")
        code = getattr(builder, wider if _bits(code.type) < _bits(kind) else narrower)(code, target)
    if target is kind:
        return code
    first = builder.insert_element(kind(ir.Undefined), code, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, kind.count)(None))
