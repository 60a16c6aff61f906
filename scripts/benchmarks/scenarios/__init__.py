"""One module for each scenario, found by its name.

A module's docstring is its title, and its `run(bench)` yields the `Table`s that it measured.
"""
