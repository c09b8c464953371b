"""A model's log-density as data: scalar instructions for the priors, and plans for the kernel.

The registers start with the unconstrained parameters. Each instruction writes the next one.
Since a program is data, a new prior needs no compilation.
"""

from dataclasses import dataclass, replace

from lypymc._domain.arrays import Floats, Positions

# An instruction is a code and the registers a, b and c. CONSTANT keeps the register's starting
# value, and SELECT gives a if c is true, else b.
CONSTANT, ADD, SUB, MUL, DIV, POW, LESS, AT_MOST, EQUAL, SELECT = range(10)
MAX, MIN, EXP, EXPM1, LOG, LOG1P, SIGMOID, SOFTPLUS = range(10, 18)
GAMMALN, SQRT, FLOOR, TANH, SIN, COS, ARCTAN2, ERF, ERFC, ERFCX, ERFCINV = range(18, 29)
# This gives the log-likelihood of the call whose number stands in place of c.
KERNEL = 29
# These are the columns of an instruction.
KIND, A, B, C, INSTRUCTION_SIZE = range(5)

# Compiled code gets a program as its *context*, an array of integers. That holds two sizes, the
# register of the result and three addresses, and then for each call its size and four addresses.
N_INPUTS, N_REGISTERS, RESULT, CODE, REGISTERS, WORK, CALLS = range(7)
N_THETA, THETA, TABLES, COUNTS, SCRATCH, CALL_SIZE = range(6)


@dataclass(frozen=True)
class Call:
    """One call of the kernel: a plan's tables and counts, and the registers that hold `theta`."""

    theta: Positions
    tables: Positions
    counts: Floats


@dataclass(frozen=True)
class Program:
    """A whole log-density, which ends up in the register `result`.

    Attributes:
        code: Shaped (register, 4); the rows of the inputs are unused.
        start: The starting value of each register.
    """

    n_inputs: int
    code: Positions
    start: Floats
    result: int
    calls: tuple[Call, ...]

    def with_plan(self, tables: Positions, counts: Floats) -> "Program":
        """Give a program that has one call another plan for it."""
        (call,) = self.calls
        return replace(self, calls=(Call(call.theta, tables, counts),))
