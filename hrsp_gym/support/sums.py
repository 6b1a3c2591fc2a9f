"""Sums that are vectorised, and yet the same to the last bit everywhere.

With `fastmath` the compiler would pick the order of the sum. It picks differently for each
processor, and even for a kernel just compiled and the same one read from the cache.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .arrays import Array

_LANES = 8


def _arrays(context: Any, builder: Any, kind: Any, values: Any) -> list[Any]:
    return [context.make_array(kind)(context, builder, value) for value in values]


def _sum(builder: Any, scalar: Any, arrays: list[Any], term: Callable[[list[Any]], Any]) -> Any:
    """Generate the sum of `term`, a function of pointers to the same entries of all arrays."""
    sizes = [array.nitems for array in arrays]
    size = reduce(lambda a, b: builder.select(builder.icmp_signed("<", a, b), a, b), sizes)
    whole = builder.and_(size, size.type(-_LANES))

    def accumulate(start: Any, first: Any, last: Any, step: int) -> Any:
        total = cgutils.alloca_once_value(builder, start)
        pointer = start.type.as_pointer()
        with cgutils.for_range_slice(builder, first, last, size.type(step)) as (at, _):
            places = [builder.bitcast(builder.gep(array.data, [at]), pointer) for array in arrays]
            builder.store(builder.fadd(builder.load(total), term(places)), total)
        return builder.load(total)

    vector = accumulate(ir.VectorType(scalar, _LANES)(None), size.type(0), whole, _LANES)
    lanes = [builder.extract_element(vector, size.type(lane)) for lane in range(_LANES)]
    while half := len(lanes) // 2:
        lanes = list(map(builder.fadd, lanes[:half], lanes[half:]))
    return accumulate(lanes[0], whole, size, 1)


def _sum_of_products(context: Any, vectors: Any) -> Any:
    if vectors.dtype.ndim != 1 or vectors.dtype.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def product(places: list[Any]) -> Any:
            return reduce(builder.fmul, [builder.load(place, align=1) for place in places])

        arrays = _arrays(
            context, builder, vectors.dtype, cgutils.unpack_tuple(builder, arguments[0])
        )
        return _sum(builder, context.get_value_type(signature.return_type), arrays, product)

    return vectors.dtype.dtype(vectors), generate


def _add_multiple(context: Any, target: Any, source: Any, factor: Any) -> Any:
    if target != source or target.ndim != 1 or target.layout != "C" or factor != target.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scalar = arguments[2].type
        lanes = ir.VectorType(arguments[2].type, _LANES)(None)
        for lane in range(_LANES):
            lanes = builder.insert_element(lanes, arguments[2], ir.IntType(32)(lane))

        def square(places: list[Any]) -> Any:
            old, added = (builder.load(place, align=1) for place in places)
            new = builder.fadd(
                old, builder.fmul(arguments[2] if old.type == scalar else lanes, added)
            )
            builder.store(new, places[0], align=1)
            return builder.fmul(new, new)

        return _sum(builder, scalar, _arrays(context, builder, target, arguments[:2]), square)

    return factor(target, source, factor), generate


# Σ_i a[i] · b[i] · ... of a tuple of contiguous float vectors of one type.
sum_of_products: Callable[[tuple[Array, ...]], float] = intrinsic(_sum_of_products)
# target += factor · source, in one pass with the squared norm of the result, which it returns.
add_multiple: Callable[[Array, Array, float], float] = intrinsic(_add_multiple)
