"""Seeded simulations that the tests and the benchmarks share. They are not installed with skfdr.

- `studies`: whole data sets in which the real features are known.
- `shapes`: generators of features, and ways to plant an effect in them.
- `designs`: generators of targets, covariates and groups.
- `crossed`: designs whose ingredients are drawn at random, and a verdict on each.
- `error_rates`: the false discovery rate and the power of a selector.
- `tall`: tall tables of mixed columns, for the test of what a model relies on.
- `oracle`: permutation p-values by brute force, with no code from skfdr.
- `ratios`: skfdr's p-values over the oracle's, on the columns where they are likeliest to differ.
- `tails`: skfdr's p-values over those of permutation distributions that are known.

The tests' bounds and the tables in the manual rest on these exact draws. A change in the order of
the calls to a generator changes the data.
"""
