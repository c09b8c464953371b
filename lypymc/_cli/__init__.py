"""The command line: arguments in, text out.

Each command has a file of its name, and returns a `Printout`. The docstring of a command's
function is its text in `--help`.

`lypymc --help` loads every file here, so none imports NumPy or anything heavier at its top. A
command imports what it needs when it runs, or takes it from `lp`, which loads a name on first use.
"""
