"""Simulated studies. Each takes a random generator and a mask of the real features."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit


class Data(NamedTuple):
    X: Any
    y: np.ndarray
    covariates: Any = None
    groups: Any = None


Study = Callable[[Generator, np.ndarray], Data]


def classes(*sizes: int) -> np.ndarray:
    """Return the labels 0, 1, ... of classes that have these sizes."""
    return np.repeat(np.arange(len(sizes)), sizes)


def noise(rng: Generator, rows: int | np.ndarray, real: np.ndarray) -> np.ndarray:
    """Return normal noise, with a column for each feature.

    `rows` is a number of rows, or a label for each row. Rows with the same label share their noise.
    """
    if isinstance(rows, int):
        return rng.standard_normal((rows, len(real)))
    return rng.standard_normal((rows.max() + 1, len(real)))[rows]


def shifted(
    rng: Generator, real: np.ndarray, sizes: tuple[int, ...], by: float, log_sd: float = 0
) -> Data:
    """Shift the real features up or down in the last class. `log_sd` makes them lognormal."""
    y = classes(*sizes)
    X = noise(rng, len(y), real)
    signs = np.sign(rng.normal(size=len(real)))
    X += np.outer(y == y.max(), by * real * signs)
    if log_sd:
        X = np.exp(log_sd * X)
    return Data(X, y)


def wild_values(rng: Generator, real: np.ndarray) -> Data:
    X, y, *_ = shifted(rng, real, (50, 50), 0.75)
    X[rng.random(X.shape) < 0.01] *= 50
    return Data(X, y)


def both_skewed(rng: Generator, real: np.ndarray) -> Data:
    log_y = rng.standard_normal(200)
    return Data(np.exp(noise(rng, 200, real) + np.outer(log_y, 0.3 * real)), np.exp(log_y))


def few_cases_affected(rng: Generator, real: np.ndarray) -> Data:
    y = classes(100, 100)
    affected = np.outer(y, real) * (rng.random((200, len(real))) < 0.15)
    return Data(noise(rng, 200, real) + 5 * affected, y)


def mostly_zero(rng: Generator, real: np.ndarray) -> Data:
    X, y, *_ = shifted(rng, real, (200, 200), 1, log_sd=1)
    return Data(np.where(rng.random(X.shape) < 0.3, X, 0), y)


def fold_changes(rng: Generator, real: np.ndarray) -> Data:
    person, after = np.divmod(np.arange(40), 2)
    logs = noise(rng, person, real) + noise(rng, 40, real) / 2 + np.log(2.2) * np.outer(after, real)
    return Data(np.exp(logs), after, groups=person)


def ten_point_rating(rng: Generator, real: np.ndarray) -> Data:
    y = rng.integers(10, size=150)
    return Data(noise(rng, 150, real) + np.outer(y / y.std(), 0.3 * real), y)


def below_detection(rng: Generator, real: np.ndarray) -> Data:
    y = classes(20, 20)
    X = noise(rng, 40, real) + np.outer(y, 1.5 * real)
    X[X < 0] = np.nan
    return Data(X, y)


def rare_categories(rng: Generator, real: np.ndarray) -> Data:
    y = rng.random(500) < 0.3
    logs = -1.5 * np.log(np.arange(1, 13))
    tilts = 0.45 * real[:, np.newaxis] * np.sign(rng.normal(size=(len(real), 12)))
    utility = logs + y[:, None, None] * tilts + rng.gumbel(size=(500, len(real), 12))
    return Data(pd.DataFrame(utility.argmax(axis=2)).astype("category"), y)


def widening(rng: Generator, real: np.ndarray) -> Data:
    y = rng.standard_normal(300)
    return Data(noise(rng, 300, real) * np.exp(np.outer(y, real / 4)), y)


def among_sparse_noise(rng: Generator, real: np.ndarray) -> Data:
    X, y, *_ = shifted(rng, real, (180, 20), 1.2)
    last = X[:, len(real) * 4 // 5 :]
    last[:] = np.where(rng.random(last.shape) < 0.03, np.exp(last), 0)
    return Data(X, y)


def counts_by_depth(rng: Generator, real: np.ndarray, n: int = 1000) -> Data:
    y = np.arange(n) >= 0.85 * n
    log_depth = rng.normal(0.7 * y, 0.6)
    mean = np.exp(np.add.outer(log_depth, rng.normal(0, 1.5, len(real))) + np.outer(y, 0.35 * real))
    return Data(rng.negative_binomial(3, 3 / (3 + mean)), y, covariates=log_depth)


def diagnoses_by_age(rng: Generator, real: np.ndarray, n: int = 10_000) -> Data:
    age = rng.standard_normal(n)
    m = len(real)
    y = rng.logistic(age) > 2.5
    intercepts = rng.uniform(-4.5, -2, m)
    age_effects = rng.random(m)
    log_odds = np.column_stack([np.ones(n), age, y]) @ [intercepts, age_effects, 0.6 * real]
    return Data(rng.random((n, m)) < expit(log_odds), y, covariates=age)


def _censored(time: np.ndarray, end: np.ndarray) -> np.ndarray:
    return np.rec.fromarrays([time < end, np.minimum(time, end)])


def survival_by_risk(rng: Generator, real: np.ndarray, n: int = 3000) -> Data:
    risk = rng.standard_normal(n)
    y = _censored(rng.exponential(size=n) / np.exp(risk), rng.exponential(0.13, n))
    log_odds = risk[:, np.newaxis] - 3 + np.outer(y.f0, 0.7 * real)
    return Data(rng.random(log_odds.shape) < expit(log_odds), y, covariates=risk)


def old_and_new_cohort(rng: Generator, real: np.ndarray) -> Data:
    """The old cohort has been followed for longer, and has more ones. No feature is real."""
    cohort = classes(75, 225)
    y = _censored(rng.exponential(size=300), rng.random(300) * np.array([3, 0.3])[cohort])
    X = rng.random((300, len(real))) < np.array([[0.4], [0.05]])[cohort]
    return Data(X, y, covariates=rng.standard_normal(300))


def cells_in_two_conditions(rng: Generator, real: np.ndarray) -> Data:
    sample = np.arange(800) // 50
    donor, y = np.divmod(sample, 2)
    X = noise(rng, donor, real) + noise(rng, sample, real) / 5 + noise(rng, 800, real)
    return Data(X + np.outer(y, 0.8 * real), y, groups=donor)


def eight_visits(rng: Generator, real: np.ndarray, first: float = 0.5) -> Data:
    """Each person drifts at random. Visits that are whole numbers are read as ordered classes."""
    person, visit = np.divmod(np.arange(160), 8)
    drift = np.cumsum(noise(rng, 160, real).reshape(20, 8, -1), axis=1).reshape(160, -1) / 2
    X = drift + noise(rng, 160, real) + np.outer(visit, real / 4)
    return Data(X, visit + first, groups=person)


def _people(rng: Generator, real: np.ndarray, person: np.ndarray, effect: np.ndarray) -> np.ndarray:
    return 0.7 * (noise(rng, person, real) + noise(rng, len(person), real)) + np.outer(effect, real)


def one_changes_class(rng: Generator, real: np.ndarray) -> Data:
    person = np.arange(180) // 3
    y = np.arange(180) >= 89
    return Data(_people(rng, real, person, y), y, groups=person)


def controls_beside_pairs(rng: Generator, real: np.ndarray) -> Data:
    person = np.concatenate([np.arange(52) // 2, np.arange(26, 40)])
    y = np.where(person < 26, np.resize(["before", "after"], 66), "healthy")
    return Data(_people(rng, real, person, 2 * (person < 26)), y, groups=person)


def incomplete_pairs(rng: Generator, real: np.ndarray) -> Data:
    person = np.concatenate([np.arange(30) // 2, np.arange(15, 55)])
    y = np.arange(70) % 2
    return Data(_people(rng, real, person, 0.7 * y), y, groups=person)


def cases_with_fewer_cells(rng: Generator, real: np.ndarray, cells: int = 20) -> Data:
    donor = classes(*[cells] * 10, *[30] * 30)
    return Data(rng.poisson(0.5 + np.outer(donor < 10, 0.3 * real)), donor < 10, groups=donor)


def matched_sets(rng: Generator, real: np.ndarray) -> Data:
    group, place = np.divmod(np.arange(300), 5)
    logs = noise(rng, group, real) / 2 + 1.5 * noise(rng, 300, real) + np.outer(place == 0, real)
    return Data(np.exp(logs), place == 0, groups=group)


def forty_batches(rng: Generator, real: np.ndarray) -> Data:
    batch = np.arange(400) // 10
    level = rng.standard_normal(40)[batch]
    y = rng.logistic(level) > 1
    logs = noise(rng, 400, real) + np.outer(level, rng.random(len(real))) + np.outer(y, real / 2)
    return Data(np.exp(logs), y, covariates=batch.astype(str))


def rare_genotypes(rng: Generator, real: np.ndarray) -> Data:
    components = rng.standard_normal((1000, 5))
    y = rng.logistic(0.7 * components[:, 0]) > 3
    X = rng.binomial(2, expit(components[:, :1] / 2 - 4 + np.outer(y, 1.5 * real)))
    return Data(X, y, covariates=components)


def twenty_covariates(rng: Generator, real: np.ndarray) -> Data:
    covariates = rng.standard_normal((100, 20))
    y = rng.logistic(covariates[:, :4].sum(axis=1) / 2) > 0
    X = covariates @ (0.3 * noise(rng, 20, real)) + noise(rng, 100, real) + np.outer(y, 1.1 * real)
    return Data(X, y, covariates=covariates)


def separated_classes(rng: Generator, real: np.ndarray) -> Data:
    score = rng.standard_normal(200)
    X = noise(rng, 200, real) + score[:, np.newaxis] ** 2 / 2 + np.outer(score > 0.3, 1.5 * real)
    return Data(X, score > 0.3, covariates=score)


def curved_target(rng: Generator, real: np.ndarray) -> Data:
    z, own = rng.standard_normal((2, 600))
    baselines = rng.normal(-1, 1.5, len(real))
    mean = np.exp(np.add.outer(0.8 * z, baselines) + np.outer(own, 0.25 * real))
    return Data(rng.poisson(mean), np.exp(0.7 * z) + own * np.exp(0.3 * z), covariates=z)


def three_stages_by_depth(rng: Generator, real: np.ndarray) -> Data:
    z = rng.standard_normal(600)
    y = np.digitize(rng.logistic(z), [0.5, 2.5])
    mean = np.exp(np.add.outer(0.8 * z, rng.normal(-2, 1.5, len(real))) + np.outer(y, 0.3 * real))
    return Data(rng.poisson(mean), y, covariates=z)


def few_smokers(rng: Generator, real: np.ndarray) -> Data:
    pack_years = rng.lognormal(2.5, 1, 500) * (rng.random(500) < 0.2)
    harm = np.log1p(pack_years)
    y = harm + rng.standard_normal(500)
    X = noise(rng, 500, real) + np.outer(harm, rng.standard_normal(len(real)))
    return Data(X + np.outer(y, real / 6), y, covariates=pack_years)


def ever_smoked(rng: Generator, real: np.ndarray) -> Data:
    """Having smoked at all is what counts, so the effect of pack-years jumps at 0."""
    smoker = rng.random(300) < 0.5
    y = 2 * smoker + rng.standard_normal(300)
    X = noise(rng, 300, real) + np.outer(smoker, rng.uniform(0, 3, len(real)))
    return Data(X + np.outer(y, real / 4), y, covariates=smoker * rng.exponential(10, 300))


def four_doses(rng: Generator, real: np.ndarray) -> Data:
    step = rng.integers(4, size=200)
    y = step + rng.standard_normal(200)
    X = noise(rng, step, real) + noise(rng, 200, real) + np.outer(y, 0.3 * real)
    return Data(X, y, covariates=np.array([0, 1, 10, 100])[step])


def small_and_confounded(rng: Generator, real: np.ndarray) -> Data:
    y = classes(15, 15)
    covariates = rng.normal(y[:, np.newaxis], size=(30, 3))
    X = covariates @ (0.4 * noise(rng, 3, real)) + noise(rng, 30, real) + np.outer(y, 2.5 * real)
    return Data(X, y, covariates=covariates)


def small_by_raw_depth(rng: Generator, real: np.ndarray) -> Data:
    """There are too few samples to give each covariate a curve, and the first needs one."""
    y = classes(15, 15)
    log_depth = rng.normal(y, 0.6)
    X = log_depth[:, np.newaxis] + 0.3 * noise(rng, 30, real) + np.outer(y, real)
    return Data(X, y, covariates=np.column_stack([np.exp(log_depth), rng.normal(size=(30, 2))]))


def few_donors_and_a_bend(rng: Generator, real: np.ndarray) -> Data:
    """The covariate has the same mean in both classes, but its square has not."""
    donor = np.arange(720) // 60
    y = donor % 2
    z = rng.normal(0, np.where(y, 1.5, 1))
    X = 0.3 * z[:, np.newaxis] ** 2 + noise(rng, 720, real) + np.outer(y, 1.5 * real)
    return Data(X, y, covariates=z, groups=donor)


def cells_by_raw_depth(rng: Generator, real: np.ndarray) -> Data:
    """The features follow the log of a cell's depth, which varies more in the cases."""
    donor = np.arange(900) // 15
    y = donor % 2
    log_depth = rng.normal(0, np.where(y, 0.8, 0.5))
    X = np.outer(log_depth, rng.standard_normal(len(real))) + noise(rng, 900, real)
    return Data(X + np.outer(y, real / 2), y, covariates=np.exp(log_depth), groups=donor)


def cases_with_more_visits(rng: Generator, real: np.ndarray) -> Data:
    """Missing values remove whole controls, so the noisier class becomes the smaller one."""
    person = classes(*[6] * 100, *[1] * 100)
    X = noise(rng, 700, real) + noise(rng, person, real) / 5 + np.outer(person < 100, 0.7 * real)
    X[rng.random(X.shape) < 0.5] = np.nan
    return Data(X, person < 100, groups=person)


def four_conditions(rng: Generator, real: np.ndarray, first_spread: float = 1) -> Data:
    person, y = np.divmod(np.arange(24), 4)
    own = noise(rng, 24, real) * np.where(y, 1, first_spread)[:, np.newaxis]
    X = noise(rng, person, real) + own + 1.5 * real * noise(rng, y, real)
    return Data(X, np.array(list("abcd"))[y], groups=person)


def tissues_of_patients(
    rng: Generator, real: np.ndarray, tumour_spread: float = 1, lost: float = 0
) -> Data:
    """The illness differs between people, and the tissue within them."""
    person, tumour = np.divmod(np.flatnonzero(rng.random(48) >= lost), 2)
    own = noise(rng, len(person), real) * np.where(tumour, tumour_spread, 1)[:, np.newaxis]
    X = 0.7 * (noise(rng, person, real) + own) + np.outer(person < 12, 2.5 * real)
    return Data(X, np.array(list("abcd"))[2 * (person < 12) + tumour], groups=person)


def two_categories(rng: Generator, real: np.ndarray, n: int = 2000) -> Data:
    """An illness and some diagnoses are all logistic in the site and the sex."""
    site, sex = rng.integers(2, size=(2, n))
    y = rng.logistic(1.8 * (site + sex)) > 3
    log_odds = np.column_stack([site, sex]) @ rng.uniform(0, 2.7, (2, len(real))) - 3.5
    X = rng.random(log_odds.shape) < expit(log_odds + np.outer(y, 0.8 * real))
    return Data(X, y, covariates=pd.DataFrame({"site": site, "sex": sex}).astype(str))


def skewed_covariates(rng: Generator, real: np.ndarray, n: int = 2000) -> Data:
    """A linear model with normal errors. The target's ranks are a curve of the covariates' sum."""
    covariates, own = rng.lognormal(size=(n, 2)), rng.standard_normal(n)
    X = covariates @ rng.random((2, len(real))) + noise(rng, n, real) + np.outer(own, real / 10)
    return Data(X, covariates.sum(axis=1) / 1.5 + own, covariates=covariates)


def multiplied_covariates(rng: Generator, real: np.ndarray, n_factors: int = 2) -> Data:
    """The covariates act only through their product."""
    covariates, own = rng.standard_normal((500, n_factors)), rng.standard_normal(500)
    product = covariates.prod(axis=1)
    X = np.outer(product, rng.random(len(real))) + noise(rng, 500, real) + np.outer(own, real / 5)
    return Data(X, product + own, covariates=covariates)


def spreading_together(rng: Generator, real: np.ndarray) -> Data:
    """The target and the features are all noisiest where the covariates are high."""
    covariates, own = rng.standard_normal((600, 2)), rng.standard_normal(600)
    spread = np.exp(0.6 * covariates.sum(axis=1))
    X = spread[:, np.newaxis] * (noise(rng, 600, real) + np.outer(own, 0.6 * real))
    return Data(X, spread * own, covariates=covariates)


def time_course(rng: Generator, real: np.ndarray, mice: int = 3) -> Data:
    """Six visits, each of which keeps much of the noise of the one before."""
    mouse, visit = np.divmod(np.arange(6 * mice), 6)
    memory = np.linalg.cholesky(0.6 ** np.abs(np.subtract.outer(range(6), range(6))))
    drift = np.kron(np.eye(mice), memory) @ noise(rng, 6 * mice, real)
    return Data(drift + noise(rng, mouse, real) + np.outer(visit, real), visit, groups=mouse)


def traits_of_customers(rng: Generator, real: np.ndarray, customers: int = 200) -> Data:
    """A feature has one value for each customer, and the target one for each purchase."""
    customer = np.arange(4 * customers) // 4
    taste = rng.standard_normal(customers)[customer]
    X = noise(rng, customer, real) + np.outer(taste, 0.4 * real)
    return Data(X, taste + rng.standard_normal(len(customer)), groups=customer)


def lacking_a_cell_type(rng: Generator, real: np.ndarray) -> Data:
    """Twenty people give four cell types, but six of the ten cases lack the first."""
    person, kind = np.divmod(np.arange(80), 4)
    kept = (person >= 6) | (kind > 0)
    X = 0.3 * (noise(rng, person, real) + noise(rng, 80, real)) + noise(rng, kind, real)
    X += np.outer(person < 10, 0.7 * real)
    return Data(X[kept], person[kept] < 10, pd.Categorical(kind[kept]), person[kept])


def cells_and_a_confounder(rng: Generator, real: np.ndarray) -> Data:
    """Within each donor, the cells of one condition are read more deeply."""
    donor, y = np.divmod(np.arange(800) // 40, 2)
    depth = rng.normal(y)
    X = np.outer(depth, rng.random(len(real))) + noise(rng, 800, real) + np.outer(y, 0.7 * real)
    return Data(X + noise(rng, 2 * donor + y, real) / 5, y, covariates=depth, groups=donor)


def repeated_events(rng: Generator, real: np.ndarray) -> Data:
    """The waits between a person's events drift, and so do the features."""
    drift = np.cumsum(rng.standard_normal((30, 12, 1 + len(real))), axis=1).reshape(360, -1)
    y = _censored(np.exp(drift[:, 0]), np.full(360, 20))
    return Data(drift[:, 1:] - np.outer(drift[:, 0], real), y, groups=np.arange(360) // 12)


def twenty_categories(
    rng: Generator, real: np.ndarray, effects: tuple[float, ...] = (0, 0.66) * 10
) -> Data:
    """Each real column adds the effect of its category to the target, so few should be real."""
    codes = rng.integers(20, size=(600, len(real)))
    y = np.take(effects, codes[:, real]).sum(axis=1) + rng.standard_normal(600)
    return Data(pd.DataFrame(codes).astype("category"), y)


def categories_by_age(rng: Generator, real: np.ndarray, survival: bool = False) -> Data:
    """Age sways the target, and how common each of twelve categories is."""
    age = rng.standard_normal(600)
    utility = np.multiply.outer(age, rng.standard_normal((len(real), 12))) - np.arange(12) / 4
    codes = (utility + rng.gumbel(size=utility.shape)).argmax(axis=2)
    risk = age + (codes[:, real] % 2).sum(axis=1) * (1 if survival else 1.5)
    risk -= risk.mean()
    times = rng.exponential(np.exp(-risk)), rng.exponential(size=600)
    y = _censored(*times) if survival else rng.logistic(risk) > 1
    return Data(pd.DataFrame(codes).astype("category"), y, covariates=age)


def counts(
    rng: Generator,
    real: np.ndarray,
    sizes: tuple[int, ...],
    log_mean: float,
    dispersion: float,
    depth: float = 1.5,
    one_way: bool = False,
    dropout: float = 0,
) -> Data:
    """Sequencing counts. The last class is `depth` times as shallow, and has the fold changes."""
    y = classes(*sizes)
    m = len(real)
    last = y == y.max()
    folds = real * rng.normal(0, 1.2, m)
    depths = rng.lognormal(0, 0.3, len(y)) / np.where(last, depth, 1)
    means = np.outer(depths, rng.lognormal(log_mean, 1.5, m))
    means *= 2 ** np.outer(last, -np.abs(folds) if one_way else folds)
    shape = 1 / (dispersion * rng.lognormal(0, 0.5, m))
    kept = rng.random(means.shape) >= dropout
    return Data(rng.negative_binomial(shape, shape / (shape + means)) * kept, y)


def log_cpm(rng: Generator, real: np.ndarray, size: int) -> Data:
    """Noise in two classes of `size`. Normalising turns the ties of low counts into near-ties."""
    mean = np.outer(rng.uniform(0.6, 1.4, 2 * size), rng.lognormal(1, 2.5, len(real)))
    reads = rng.negative_binomial(5, 5 / (5 + mean))
    X = np.log2(1e6 * (reads + 0.5) / reads.sum(axis=1, keepdims=True))
    return Data(X, classes(size, size))


def sums_of_cells(
    rng: Generator, real: np.ndarray, donors: tuple[int, int], cells: tuple[int, int]
) -> Data:
    """Counts that are summed over each donor's cells. `cells` gives their number in each class."""
    y = classes(*donors)
    m = len(real)
    n_cells = np.array(cells)[y, np.newaxis]
    means = n_cells * rng.lognormal(-0.5, 1.5, m) * 2 ** np.outer(y, real * rng.normal(0, 1.2, m))
    shape = 1 / (rng.lognormal(-4, 0.7, m) + rng.lognormal(-0.3, 0.8, m) / n_cells)
    return Data(rng.negative_binomial(shape, shape / (shape + means)), y)


bulk = partial(counts, log_mean=5, dispersion=0.05)
cells = partial(counts, log_mean=-1.5, dispersion=0.7)
microbiomes = partial(counts, log_mean=2, dispersion=2, dropout=0.5)

SHAPES: dict[str, Study] = {
    "normal, 50 / 50": partial(shifted, sizes=(50, 50), by=0.65),
    "lognormal, 50 / 50": partial(shifted, sizes=(50, 50), by=0.7, log_sd=1.5),
    "lognormal, 90 / 10": partial(shifted, sizes=(90, 10), by=1.2, log_sd=1.5),
    "lognormal, 15 / 15": partial(shifted, sizes=(15, 15), by=1.4, log_sd=1),
    "1% wild values": wild_values,
    "skewed features and target": both_skewed,
    "15% of the cases affected": few_cases_affected,
    "mostly zero, and the amount differs": mostly_zero,
    "fold changes in 20 pairs": fold_changes,
    "a ten-point rating": ten_point_rating,
    "missing below a detection limit": below_detection,
}
DESIGNS: dict[str, Study] = {
    "counts, adjusted for depth": counts_by_depth,
    "diagnoses, adjusted for age": diagnoses_by_age,
    "three stages, adjusted for depth": three_stages_by_depth,
    "a target that curves in a covariate": curved_target,
    "pack-years, with 20% smokers": few_smokers,
    "pack-years, where any smoking counts": ever_smoked,
    "doses of 0, 1, 10 and 100": four_doses,
    "15 / 15, with three confounders": small_and_confounded,
    "15 / 15, with raw depth and two more covariates": small_by_raw_depth,
    "rare genotypes and five components": rare_genotypes,
    "twenty covariates in 100 rows": twenty_covariates,
    "a covariate that separates the classes": separated_classes,
    "forty batches": forty_batches,
    "survival, adjusted for a risk score": survival_by_risk,
    "survival in an old and a new cohort": old_and_new_cohort,
    "cells of 8 donors in two conditions": cells_in_two_conditions,
    "cells of 60 donors, adjusted for raw depth": cells_by_raw_depth,
    "cells of 12 donors, and a covariate that bends": few_donors_and_a_bend,
    "cases with 6 visits, controls with 1, half missing": cases_with_more_visits,
    "eight visits of 20 people": eight_visits,
    "the same, numbered 1 to 8": partial(eight_visits, first=1),
    "matched sets of 1 and 4": matched_sets,
    "one of 60 people changes class": one_changes_class,
    "controls beside pairs": controls_beside_pairs,
    "15 pairs and 40 halves": incomplete_pairs,
    "cases with 20 cells, controls with 30": cases_with_fewer_cells,
    "cases with 3 cells, controls with 30": partial(cases_with_fewer_cells, cells=3),
    "6 people in four conditions": four_conditions,
    "the same, one condition three times as spread": partial(four_conditions, first_spread=3),
    "two tissues of 12 / 12 people": tissues_of_patients,
    "the same, one tissue three times as spread": partial(tissues_of_patients, tumour_spread=3),
    "the same, a fifth of the samples lost": partial(tissues_of_patients, lost=0.2),
    "diagnoses, adjusted for site and sex": two_categories,
    "two skewed covariates": skewed_covariates,
    "two covariates that multiply": multiplied_covariates,
    "noise that grows with the covariates": spreading_together,
    "six visits of three mice": time_course,
    "traits of customers, with four purchases each": traits_of_customers,
    "10 / 10 people, six of whom lack a cell type": lacking_a_cell_type,
    "cells of 10 donors, deeper in one condition": cells_and_a_confounder,
    "twelve events of 30 people": repeated_events,
}
CATEGORIES: dict[str, Study] = {
    "20 categories, half of which raise the target": twenty_categories,
    "20 categories, one of which does": partial(twenty_categories, effects=(0.9,) + (0,) * 19),
    "12 categories and two classes, adjusted for age": categories_by_age,
    "12 categories and survival, adjusted for age": partial(categories_by_age, survival=True),
}
COUNTS: dict[str, Study] = {
    "bulk, 3 / 3": partial(bulk, sizes=(3, 3)),
    "bulk, 20 / 20": partial(bulk, sizes=(20, 20)),
    "bulk, 20 / 20, all changes one way": partial(bulk, sizes=(20, 20), one_way=True),
    "bulk, 10 / 6 / 4": partial(bulk, sizes=(10, 6, 4)),
    "bulk, 9 / 3 shallow": partial(bulk, sizes=(9, 3), depth=3),
    "bulk, 24 / 3": partial(bulk, sizes=(24, 3)),
    "bulk, 20 / 4, a tenth drop out": partial(bulk, sizes=(20, 4), dropout=0.1),
    "8 donors of 100 cells / 4 of 30": partial(sums_of_cells, donors=(8, 4), cells=(100, 30)),
    "30 donors of 60 cells / 10 of 10": partial(sums_of_cells, donors=(30, 10), cells=(60, 10)),
    "cells, 100 / 100": partial(cells, sizes=(100, 100)),
    "cells, 180 / 20 shallow": partial(cells, sizes=(180, 20), depth=3),
    "cells, 20 deep / 180": partial(cells, sizes=(20, 180), depth=3),
    "microbiomes, 60 / 20": partial(microbiomes, sizes=(60, 20), depth=3),
    "microbiomes, 60 / 4": partial(microbiomes, sizes=(60, 4)),
}
