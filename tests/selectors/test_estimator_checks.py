import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

from skfdr import FDRSelector, FDRSelectorCV, FWERSelector
from skfdr.scores import SCORES, Permutation

# The checks fit on a few rows of noise.
pytestmark = [
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning"),
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.InputWarning"),
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.ResolutionWarning"),
    pytest.mark.filterwarnings("ignore:Can't check dok sparse matrix"),
]


# The checks' targets are small whole numbers, which suit all but the survival test, and
# their features are no counts.
NAMES = [name for name in SCORES if name not in ("auto", "anova", "logrank", "counts")]
OTHERS = [FDRSelector(name) for name in NAMES]
OTHERS += [FDRSelector(Permutation(n_resamples=19), feature_weights="variance")]
OPTIONS = {"max_correlation": 0.9, "max_features": 2, "always_keep": [0]}
OTHERS += [FWERSelector(), *(FDRSelector(**{name: value}) for name, value in OPTIONS.items())]
OTHERS += [FDRSelectorCV(LogisticRegression(), alphas=3, cv=2, **more) for more in ({}, OPTIONS)]
OTHERS += [FDRSelectorCV(LogisticRegression(), alphas="auto", cv=2, max_correlation=0.9)]
OTHERS += [FDRSelectorCV(Ridge(), alphas="auto", cv=2)]
QUICK = [FDRSelector(), FDRSelector("anova"), FWERSelector(**OPTIONS)]
QUICK += [FDRSelectorCV(Ridge(), alphas=3, cv=2)]


@parametrize_with_checks(QUICK)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks(OTHERS)
def test_estimator_checks_of_other_tests_and_options(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("selector", [FDRSelector(), FWERSelector()])
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
    ],
)
def test_checks_of_names_and_containers(selector, check):
    getattr(estimator_checks, check)(type(selector).__name__, selector)
