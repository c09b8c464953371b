"""A model's log-density as data: scalar instructions for the priors, and a plan for the kernel.

The registers start with the unconstrained parameters. Each instruction writes the next one.
Since a program is data, a new prior needs no compilation.
"""

from dataclasses import dataclass

import numpy as np

from lypymc._core import native
from lypymc._core.plan import WORKSPACE

# An instruction is a code and three registers. CONSTANT keeps the register's starting value.
CONSTANT, ADD, SUB, MUL, DIV, POW, LESS, AT_MOST, EQUAL, SELECT = range(10)
EXP, EXPM1, LOG, LOG1P, SIGMOID, SOFTPLUS, GAMMALN, ERFC = range(10, 18)

# A context holds three sizes, the register of the result, and then addresses.
N_INPUTS, N_REGISTERS, N_OUTPUTS, RESULT = range(4)
CODE, OUTPUTS, TABLES, COUNTS, REGISTERS, SCRATCH, WORK = range(4, 11)


@dataclass(frozen=True)
class Program:
    """log-density = register `result` + the kernel's total at theta = registers `outputs`.

    Attributes:
        code: Shaped (register, 4); the rows of the inputs are unused.
        start: The starting value of each register.
        tables: The plan's tables. Empty, like `outputs` and `counts`, without a cohort.
    """

    n_inputs: int
    code: np.ndarray
    start: np.ndarray
    result: int
    outputs: np.ndarray
    tables: np.ndarray
    counts: np.ndarray


class Runner:
    """A program with all the memory it needs, for one thread."""

    def __init__(self, program: Program) -> None:
        n_registers, n_outputs = len(program.code), len(program.outputs)
        if n_outputs:
            native.check_shapes(program.tables, program.outputs, program.counts)
        self.size = program.n_inputs
        self._arrays = [
            *(
                np.ascontiguousarray(a, np.int64)
                for a in (program.code, program.outputs, program.tables)
            ),
            np.ascontiguousarray(program.counts, float),
            np.concatenate([program.start, np.zeros(3 * n_registers)]),
            np.empty(2 * n_outputs + len(program.counts)),
            native.workspace(program.tables[WORKSPACE] if n_outputs else 0),
        ]
        sizes = [self.size, n_registers, n_outputs, program.result]
        self.context = np.array([*sizes, *(array.ctypes.data for array in self._arrays)], np.int64)
        self._run = native.function("batch", None, 5)

    def logp(self, points: np.ndarray, gradients: np.ndarray | None = None) -> np.ndarray:
        """The log-density of each row. Fills `gradients` if given."""
        points = np.ascontiguousarray(points, float).reshape(-1, self.size)
        values, slopes = np.empty(len(points)), 0 if gradients is None else gradients.ctypes.data
        self._run(
            self.context.ctypes.data, len(points), points.ctypes.data, values.ctypes.data, slopes
        )
        return values

    def with_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.empty(self.size)
        return self.logp(point, gradient).item(), gradient
