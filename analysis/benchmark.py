"""Print the table of speeds in the docs. Run it on an idle machine.

python -m analysis.benchmark [calls] [sampling] [risks] [waits] [variants] [sizes]
                             [notebook] [questions] [answers]

Each of these parts is a function that takes the paper's cohort and a scratch folder, and prints
its rows. Those that race against lymph-model are in benchmark_peer.py, those of the command line
in benchmark_commands.py, and those in Python in benchmark_notebook.py and benchmark_questions.py.

Each ratio compares two timings from this run, taken in turns. A call's time is the fastest of
several rounds, and a process's time is the median.
"""

import compileall
import os
import platform
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path

from llvmlite.binding import get_host_cpu_name

import lypymc as lp
from analysis.benchmark_commands import answers, sizes, variants, waits
from analysis.benchmark_notebook import notebook
from analysis.benchmark_peer import calls, risks, sampling
from analysis.benchmark_questions import questions
from analysis.real import real_cohort

PARTS = (calls, sampling, risks, waits, variants, sizes, notebook, questions, answers)
PACKAGES = ("lypymc", "pymc", "pytensor", "numba", "nutpie", "lymph-model", "emcee")


def main(names: list[str]) -> None:
    """Run the parts that are named, or else all."""
    warnings.filterwarnings("ignore", module="lymph")
    # pip does this too, except for an editable installation.
    compileall.compile_dir(Path(lp.__file__).parent, quiet=1)
    print(
        f"{os.cpu_count()} cores ({get_host_cpu_name()}), {platform.system()}, Python "
        f"{platform.python_version()},"
    )
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES) + ".\n")
    print("| What | lypymc | lymph-model | Times as fast |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for part in PARTS:
            if not names or part.__name__ in names:
                part(real_cohort(), Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1:])
