"""Newton's method for the least solution of `x = f(x)`, f a polynomial with positive coefficients.

Plain iteration crawls near a critical grammar; Newton's method gains at least a bit a step.
"""

import numpy as np
from scipy import sparse

from lattice_earley.arrays import Floats, Ints

_MAX_STEPS = 200
_DENSE_SIZE = 150
_SOLVED = 1e-15
_CRITICAL = 1e-9  # a residual that weights printed to ten digits can leave in a critical grammar
_SINGULAR = 1e13  # a loop that comes closer than this to weight 1 cannot be told from it


def _solve_linear(rows: Ints, columns: Ints, slopes: Floats, sides: Floats) -> Floats:
    """`(I - J)^-1 sides`, or NaN if that is singular."""
    size = len(sides)
    try:
        if size <= _DENSE_SIZE:
            jacobian = np.bincount(rows * size + columns, slopes, size * size).reshape(size, size)
            return np.linalg.solve(np.eye(size) - jacobian, sides).astype(np.float64)
        from scipy.sparse.linalg import splu

        matrix = sparse.identity(size, format="csc") - sparse.csc_matrix(
            (slopes, (rows, columns)), (size, size)
        )
        return np.asarray(splu(matrix).solve(sides))
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full_like(sides, np.nan)


def least_solution(rows: Ints, coefficients: Floats, terms: Ints, factors: Ints, guess: Floats) -> Floats:
    """Solve a strongly connected system whose solution is at least 1; all inf if it has none.

    Term t adds `coefficients[t]` times `x[factors[k]]`, for each k with `terms[k] == t`, to row
    `rows[t]`. A double root is found to half precision only, so `guess` itself is returned if it
    solves the system and lies within that error.
    """

    def evaluate(x: Floats) -> tuple[Floats, Floats]:
        products = coefficients * np.exp(np.bincount(terms, np.log(x)[factors], len(rows)))
        return products, np.bincount(rows, products, len(x)) - x

    x = np.ones(len(guess))
    for taken in range(_MAX_STEPS):
        products, residual = evaluate(x)
        error = np.abs(residual / x).max()
        slopes = products[terms] / x[factors]
        step, gain = _solve_linear(rows[terms], factors, slopes, np.column_stack([residual, x])).T
        if not ((gain > 0) & (gain < _SINGULAR * x)).all():
            if taken and error < _CRITICAL:
                break
            return np.full(len(x), np.inf)
        if error < _SOLVED:
            break
        x = x + step
        if np.abs(step / x).max() < 10 * _SOLVED:
            break
    if np.abs(guess / x - 1).max() < 2e-7 and np.abs(evaluate(guess)[1] / guess).max() < 10 * _SOLVED:
        return guess
    return x
