"""Linear algebra on arrays of registers, as multivariate priors need it.

These are the textbook algorithms, written out as instructions. No step may branch on a value,
since the values are unknown until the program runs.
"""

from collections.abc import Callable

import numpy as np
from pytensor.graph import Op

from lypymc._domain.arrays import Positions
from lypymc._inference.tape.instructions import Instructions, Untraceable, elementwise
from lypymc._kernel.prior_program import ADD, DIV, LESS, MUL, SQRT, SUB


def _dot(tape: Instructions, op: Op, left: Positions, right: Positions) -> Positions:
    products = [_inner_product(tape, row, column) for row in left for column in right.T]
    return np.array(products, int).reshape(len(left), right.shape[1])


def _cholesky(tape: Instructions, op: Op, matrix: Positions) -> Positions:
    """Find the triangular L with L L' = A, row by row."""
    if not op.lower:
        matrix = matrix.T
    factor = np.full(matrix.shape, tape.zero)
    for i, j in zip(*np.tril_indices(len(matrix)), strict=True):
        rest = tape.write(SUB, matrix[i, j], _inner_product(tape, factor[i, :j], factor[j, :j]))
        factor[i, j] = tape.write(SQRT, rest) if i == j else tape.write(DIV, rest, factor[j, j])
    return factor if op.lower else factor.T


def _solve_triangular(tape: Instructions, op: Op, matrix: Positions, right: Positions) -> Positions:
    solve = _solve_lower if op.lower else _solve_upper
    return solve(tape, matrix, right, op.unit_diagonal)


def _cholesky_solve(tape: Instructions, op: Op, factor: Positions, right: Positions) -> Positions:
    """Solve L L' X = B."""
    lower = factor if op.lower else factor.T
    return _solve_upper(tape, lower.T, _solve_lower(tape, lower, right))


def _solve(tape: Instructions, op: Op, matrix: Positions, right: Positions) -> Positions:
    if op.assume_a in ("sym", "pos"):  # These read one triangle, and mirror it.
        lower_triangle = np.tri(len(matrix), dtype=bool)
        matrix = np.where(lower_triangle if op.lower else lower_triangle.T, matrix, matrix.T)
    elif op.assume_a != "gen":
        raise Untraceable
    return _solve_general(tape, matrix, right)


def _inverse(tape: Instructions, op: Op, matrix: Positions) -> Positions:
    identity = np.where(np.eye(len(matrix)), tape.one, tape.zero)
    return _solve_general(tape, matrix, identity)


def _determinant(tape: Instructions, op: Op, matrix: Positions) -> Positions:
    pivots = np.diag(_eliminate(tape, matrix))
    return np.array(tape.scalar["Mul"](tape.one, *pivots))


# By the name of PyTensor's op. Each takes the tape, the op and the op's inputs.
MATRIX_OPERATIONS: dict[str, Callable[..., Positions]] = {
    "Dot": _dot,
    "Cholesky": _cholesky,
    "SolveTriangular": _solve_triangular,
    "CholeskySolve": _cholesky_solve,
    "Solve": _solve,
    "MatrixInverse": _inverse,
    "Det": _determinant,
}


def _inner_product(tape: Instructions, left: Positions, right: Positions) -> int:
    total = tape.zero
    for a, b in zip(left.tolist(), right.tolist(), strict=True):
        total = tape.write(ADD, total, tape.write(MUL, a, b))
    return total


def _solve_lower(
    tape: Instructions, matrix: Positions, right: Positions, unit_diagonal: bool = False
) -> Positions:
    """Solve L X = B by forward substitution. B may be a vector or a matrix."""
    solution = right.reshape(len(right), -1).copy()
    for i, k in np.ndindex(solution.shape):
        earlier_terms = _inner_product(tape, matrix[i, :i], solution[:i, k])
        rest = tape.write(SUB, solution.item(i, k), earlier_terms)
        solution[i, k] = rest if unit_diagonal else tape.write(DIV, rest, matrix.item(i, i))
    return solution.reshape(right.shape)


def _solve_upper(
    tape: Instructions, matrix: Positions, right: Positions, unit_diagonal: bool = False
) -> Positions:
    """Solve U X = B. With its rows and columns reversed, U is lower triangular."""
    return _solve_lower(tape, matrix[::-1, ::-1], right[::-1], unit_diagonal)[::-1]


def _solve_general(tape: Instructions, matrix: Positions, right: Positions) -> Positions:
    """Solve A X = B by elimination on the rows of [A, B]."""
    n = len(matrix)
    rows = _eliminate(tape, np.column_stack([matrix, right]))
    return _solve_upper(tape, rows[:, :n], rows[:, n:]).reshape(right.shape)


def _eliminate(tape: Instructions, rows: Positions) -> Positions:
    """Make the rows upper triangular, by Gaussian elimination with pivoting.

    Row i meets each later row j in turn. Whichever is larger in column i becomes row i, and clears
    that column in the other. A swap negates one row, which keeps the determinant.
    """
    rows = rows.copy()
    scalar = tape.scalar
    for i, j in zip(*np.triu_indices(len(rows), 1), strict=True):
        upper = rows[i, i:]
        lower = rows[j, i:]
        swap = tape.write(LESS, scalar["Abs"](upper[0]), scalar["Abs"](lower[0]))
        pivot = elementwise(scalar["Switch"], swap, lower, upper)
        other = elementwise(scalar["Switch"], swap, elementwise(scalar["Neg"], upper), lower)
        # Both entries may be 0, with the pivot still to come.
        factor = scalar["Switch"](pivot[0], tape.write(DIV, other[0], pivot[0]), tape.zero)
        rows[i, i:] = pivot
        rows[j, i:] = elementwise(scalar["Sub"], other, elementwise(scalar["Mul"], factor, pivot))
    return rows
