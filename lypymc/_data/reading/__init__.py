"""Read the tables that clinics keep into a cohort. Start at `reader.py`.

1. `formats.py` turns a file or a DataFrame into a `Sheet`, which is a grid of texts.
2. `layout` finds the header and the patients' rows, and decides what each column means.
3. `values` parses the cells. Its `table.py` runs steps 2 and 3 below one sheet's header.
4. `pooling.py` joins the tables, and `audit.py` warns of what is probably not meant.

`words` knows what the text of one title or one cell means. Where a table is ambiguous, the reader
asks through the `Log`, and the user answers in a mapping (`mapping.py`).

A *standard title* is one that `lypymc template` writes, such as `t_category` or `CT_ipsi_II`.
"""
