"""Newton's method for the least solution of `x = f(x)`, f a polynomial with positive coefficients.

Plain iteration crawls near a critical grammar; Newton's method gains at least a bit a step.
"""

import numpy as np
from scipy import sparse

from lattice_earley.core.arrays import Floats, Ints

_MAX_WARM_UP = 1000
_MAX_STEPS = 200
_DENSE_SIZE = 150
_SOLVED = 1e-15
_CRITICAL = 1e-9  # a residual that weights printed to ten digits can leave in a critical grammar
_SINGULAR = 1e13  # a loop that comes closer than this to weight 1 cannot be told from it


def _solve_linear(rows: Ints, columns: Ints, slopes: Floats, sides: Floats) -> Floats:
    """`(I - J)^-1 sides`, or NaN if that is singular."""
    size = len(sides)
    if not np.isfinite(slopes).all():
        return np.full_like(sides, np.nan)
    try:
        if size <= _DENSE_SIZE:
            jacobian = np.bincount(rows * size + columns, slopes, size * size).reshape(size, size)
            return np.linalg.solve(np.eye(size) - jacobian, sides).astype(np.float64)
        from scipy.sparse.linalg import splu

        matrix = sparse.identity(size, format="csc") - sparse.csc_matrix(
            (slopes, (rows, columns)), (size, size)
        )
        # Elimination on the diagonal of such a matrix never cancels.
        return np.asarray(splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve(sides))
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full_like(sides, np.nan)


def _warm_up(rows: Ints, log_coefficients: Floats, terms: Ints, factors: Ints, size: int) -> Floats:
    """Plain iteration in logs, until each unknown has its order of magnitude."""
    log_x = np.zeros(size)
    for _ in range(_MAX_WARM_UP):
        following = np.full(size, -np.inf)
        np.logaddexp.at(following, rows, log_coefficients + np.bincount(terms, log_x[factors], len(rows)))
        if not (following - log_x > 0.5).any():
            break
        log_x = following
    return log_x


@np.errstate(all="ignore")
def least_solution(rows: Ints, log_coefficients: Floats, terms: Ints, factors: Ints, guess: Floats) -> Floats:
    """Solve a strongly connected system whose solution is at least 1. In logs; all inf if it has none.

    Term t adds its coefficient times `x[factors[k]]`, for each k with `terms[k] == t`, to row
    `rows[t]`. A double root is found to half precision only, so `guess` itself is returned if it
    solves the system and lies within that error.
    """
    size, is_linear = len(guess), np.bincount(terms).max() == 1
    unit = _warm_up(rows, log_coefficients, terms, factors, size)
    coefficients = np.exp(log_coefficients + np.bincount(terms, unit[factors], len(rows)) - unit[rows])
    noise = _SOLVED * max(1.0, np.abs(guess).max(), unit.max())  # what passing through logs costs

    def evaluate(x: Floats) -> tuple[Floats, Floats]:
        """Each term and each row's residual, relative to the row's unknown."""
        products = coefficients * np.exp(np.bincount(terms, np.log(x)[factors], len(rows))) / x[rows]
        return products, np.bincount(rows, products, size).astype(np.float64) - 1

    x = np.ones(size)
    for taken in range(_MAX_STEPS):
        products, residual = evaluate(x)
        error = np.abs(residual).max()
        # The gain is positive just if the loops of the linearised system converge.
        sides = np.column_stack([residual, np.ones(size)])
        step, gain = _solve_linear(rows[terms], factors, products[terms], sides).T
        if not (gain > 0).all() and taken and error < _CRITICAL and not is_linear:
            break
        if not (gain > 0).all() or (is_linear and error < 1 and gain.max() > _SINGULAR):
            return np.full(size, np.inf)
        if error < _SOLVED:
            break
        x = x + x * step
        if np.abs(step).max() < 10 * _SOLVED:
            break
    solution: Floats = unit + np.log(x)
    is_near = np.abs(guess - solution).max() < 1e-6
    return guess if is_near and np.abs(evaluate(np.exp(guess - unit))[1]).max() < 4 * noise else solution
