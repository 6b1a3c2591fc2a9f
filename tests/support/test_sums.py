import numba
import numpy as np
import pytest

from hrsp_gym.support.sums import add_multiple, sum_of_products


@numba.njit
def summed(vectors):
    return sum_of_products(vectors)


@pytest.mark.parametrize(("dtype", "count"), [(np.float32, 3), (np.float64, 2)])
def test_the_sum_has_one_order_to_the_last_bit(dtype, count):
    rng = np.random.default_rng(0)
    for size in range(70):
        vectors = tuple(rng.normal(size=size + 1).astype(dtype)[1:] for _ in range(count))
        products, whole, lanes = np.prod(vectors, axis=0), size - size % 8, np.zeros(8, dtype)
        for row in products[:whole].reshape(-1, 8):
            lanes += row
        while len(lanes) > 1:
            lanes = np.add(*np.split(lanes, 2))
        assert summed(vectors) == np.append(lanes, products[whole:]).cumsum()[-1]


def test_adding_a_multiple_gives_numpys_vector_and_that_sum_of_its_squares():
    rng, added = np.random.default_rng(0), numba.njit(lambda a, b, c: add_multiple(a, b, c))
    for size in range(70):
        target, source = rng.normal(size=(2, size))
        expected = target + 0.3 * source
        assert added(target, source, 0.3) == summed((expected, expected))
        assert np.array_equal(target, expected)
