"""Run the command line as `python -m lypymc`."""

from lypymc._cli.main import script

if __name__ == "__main__":
    script()
