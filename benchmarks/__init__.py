"""Four commands that print the tables of the manual: validity, power, speed and prediction.

Run them from the root of the repository, as in ``python -m benchmarks.validity designs counts``.
``--help`` lists a command's tables.
"""
