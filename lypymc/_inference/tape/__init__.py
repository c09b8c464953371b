"""From a PyTensor graph to a program for the compiled tape.

The tape is a small machine with numbered *registers*, each of which holds one number. The first
registers hold the point. Each instruction writes the next register from earlier ones. So while a
program is being written, a whole number stands for the value that its register will hold.

`tracing.py` walks through the graph, `instructions.py` writes the instructions, and `matrices.py`
spells out linear algebra. `_kernel/prior_program.py` defines the program that results.
"""
