"""A sum of products that is vectorised, and yet the same to the last bit everywhere.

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


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, scalar = signature.args[0].dtype, context.get_value_type(signature.return_type)
    arrays = [
        context.make_array(kind)(context, builder, array)
        for array in cgutils.unpack_tuple(builder, arguments[0])
    ]
    sizes = [array.nitems for array in arrays]
    size = reduce(lambda a, b: builder.select(builder.icmp_signed("<", a, b), a, b), sizes)
    whole = builder.and_(size, size.type(-_LANES))

    def accumulate(start: Any, first: Any, last: Any, step: int) -> Any:
        total, pointer = cgutils.alloca_once_value(builder, start), start.type.as_pointer()
        with cgutils.for_range_slice(builder, first, last, size.type(step)) as (at, _):
            places = [builder.bitcast(builder.gep(array.data, [at]), pointer) for array in arrays]
            product = reduce(builder.fmul, [builder.load(place, align=1) for place in places])
            builder.store(builder.fadd(builder.load(total), product), total)
        return builder.load(total)

    vector = accumulate(ir.VectorType(scalar, _LANES)(None), size.type(0), whole, _LANES)
    lanes = [builder.extract_element(vector, size.type(lane)) for lane in range(_LANES)]
    while half := len(lanes) // 2:
        lanes = list(map(builder.fadd, lanes[:half], lanes[half:]))
    return accumulate(lanes[0], whole, size, 1)


def _sum_of_products(context: Any, vectors: Any) -> Any:
    if vectors.dtype.ndim != 1 or vectors.dtype.layout != "C":
        return None
    return vectors.dtype.dtype(vectors), _generate


# Σ_i a[i] · b[i] · ... of a tuple of contiguous float vectors of one type.
sum_of_products: Callable[[tuple[Array, ...]], float] = intrinsic(_sum_of_products)
