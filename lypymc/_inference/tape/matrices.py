"""Linear algebra on arrays of registers. No step may branch on a value, which is yet unknown."""

from collections.abc import Callable

import numpy as np
from pytensor.graph import Op

from lypymc._domain.arrays import Positions
from lypymc._inference.tape.instructions import Instructions, Untraceable, each
from lypymc._kernel.prior_program import ADD, DIV, LESS, MUL, SQRT, SUB


def _inner(tape: Instructions, left: Positions, right: Positions) -> int:
    total = tape.zero
    for a, b in zip(left.tolist(), right.tolist(), strict=True):
        total = tape.line(ADD, total, tape.line(MUL, a, b))
    return total


def _dot(tape: Instructions, op: Op, left: Positions, right: Positions) -> Positions:
    products = [_inner(tape, row, column) for row in left for column in right.T]
    return np.array(products, int).reshape(len(left), right.shape[1])


def _cholesky(tape: Instructions, op: Op, matrix: Positions) -> Positions:
    matrix, root = matrix if op.lower else matrix.T, np.full(matrix.shape, tape.zero)
    for i, j in zip(*np.tril_indices(len(matrix)), strict=True):
        rest = tape.line(SUB, matrix[i, j], _inner(tape, root[i, :j], root[j, :j]))
        root[i, j] = tape.line(SQRT, rest) if i == j else tape.line(DIV, rest, root[j, j])
    return root if op.lower else root.T


def _substituted(
    tape: Instructions, matrix: Positions, right: Positions, lower: bool, unit: bool = False
) -> Positions:
    if not lower:
        return _substituted(tape, matrix[::-1, ::-1], right[::-1], True, unit)[::-1]
    solution = right.reshape(len(right), -1).copy()
    for i, k in np.ndindex(solution.shape):
        rest = tape.line(SUB, solution.item(i, k), _inner(tape, matrix[i, :i], solution[:i, k]))
        solution[i, k] = rest if unit else tape.line(DIV, rest, matrix.item(i, i))
    return solution.reshape(right.shape)


def _solve_triangular(tape: Instructions, op: Op, matrix: Positions, right: Positions) -> Positions:
    return _substituted(tape, matrix, right, op.lower, op.unit_diagonal)


def _cholesky_solve(tape: Instructions, op: Op, root: Positions, right: Positions) -> Positions:
    root = root if op.lower else root.T
    return _substituted(tape, root.T, _substituted(tape, root, right, True), False)


def _eliminated(tape: Instructions, rows: Positions) -> Positions:
    """Gaussian elimination with pivoting. A swap negates one row, which keeps the determinant."""
    rows, scalar = rows.copy(), tape.scalar
    for i, j in zip(*np.triu_indices(len(rows), 1), strict=True):
        upper, lower = rows[i, i:], rows[j, i:]
        swap = tape.line(LESS, scalar["Abs"](upper[0]), scalar["Abs"](lower[0]))
        pivot = each(scalar["Switch"], swap, lower, upper)
        other = each(scalar["Switch"], swap, each(scalar["Neg"], upper), lower)
        # Both entries may be 0, with the pivot still to come.
        factor = scalar["Switch"](pivot[0], tape.line(DIV, other[0], pivot[0]), tape.zero)
        rows[i, i:], rows[j, i:] = (
            pivot,
            each(scalar["Sub"], other, each(scalar["Mul"], factor, pivot)),
        )
    return rows


def _inverse_times(tape: Instructions, matrix: Positions, right: Positions) -> Positions:
    rows, n = _eliminated(tape, np.column_stack([matrix, right])), len(matrix)
    return _substituted(tape, rows[:, :n], rows[:, n:], False).reshape(right.shape)


def _solve(tape: Instructions, op: Op, matrix: Positions, right: Positions) -> Positions:
    if op.assume_a in ("sym", "pos"):  # These read one triangle.
        read = np.tri(len(matrix), dtype=bool)
        matrix = np.where(read if op.lower else read.T, matrix, matrix.T)
    elif op.assume_a != "gen":
        raise Untraceable
    return _inverse_times(tape, matrix, right)


def _inverse(tape: Instructions, op: Op, matrix: Positions) -> Positions:
    return _inverse_times(tape, matrix, np.where(np.eye(len(matrix)), tape.one, tape.zero))


def _determinant(tape: Instructions, op: Op, matrix: Positions) -> Positions:
    return np.array(tape.scalar["Mul"](tape.one, *np.diag(_eliminated(tape, matrix))))


# By the name of PyTensor's op. Each takes the tape, the op and its inputs.
MATRIX_OPERATIONS: dict[str, Callable[..., Positions]] = {
    "Dot": _dot,
    "Cholesky": _cholesky,
    "SolveTriangular": _solve_triangular,
    "CholeskySolve": _cholesky_solve,
    "Solve": _solve,
    "MatrixInverse": _inverse,
    "Det": _determinant,
}
