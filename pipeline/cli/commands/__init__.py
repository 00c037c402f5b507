"""One module a command. Each has a docstring, which is its help, `declare` and `execute`.

They import NumPy, Arrow and Beam inside `execute`, so that `--help` answers at once.
"""
