"""The paragraph of methods, for a paper."""

from inspect import getdoc

from skfdr._command._screen import Screen
from skfdr._command._wording import counted, what_was_compared
from skfdr.procedures import PROCEDURES

_PERMUTATIONS = (
    "p-values approximate the permutation distribution by Edgeworth and saddlepoint expansions"
)
_MODELS = {
    "auto": "Each feature's values, and its normal scores where it is skewed or incomplete, were "
    f"related to the target by a linear model, whose {_PERMUTATIONS}; these were joined by the "
    "Cauchy combination test (Liu and Xie 2020). In small samples, variances and permutations are "
    "shared between features.",
    "counts": "Counts were fitted by a negative binomial model, and tested by its score test "
    "together with a permutation test of its residuals. In small samples, well-covered features "
    "get a weighted linear model of their log counts per million with empirical Bayes variances "
    "(Smyth 2004; Law et al. 2014). Features with many zeros may also be compared by rank, after "
    "rarefying.",
    "moderated": "Each feature was fitted by a linear model, with its variance moderated by "
    "empirical Bayes (Smyth 2004).",
    "anova": "Each feature was fitted by a linear model, and tested by its t or F statistic.",
    "importance": "A gradient-boosted model was fitted by cross-validation, and each feature was "
    "tested by the rise in held-out error when it is shuffled.",
    "logrank": "Each feature was tested by the score test of a Cox proportional hazards model.",
}
_ALSO_TESTED = {"dependence": "distance from its middle", "interactions": "product with each other"}
_SURVIVAL = (
    "Each feature's values, and its normal scores where it is skewed or incomplete, were related "
    f"to the log-rank scores of the times; {_PERMUTATIONS}, and small ones must be confirmed by "
    "the score test of a Cox proportional hazards model."
)


def methods(screen: Screen) -> str:
    """Name the data, the normalisation, the filter, the model and the correction."""
    options = screen.options
    procedure = PROCEDURES[options.method]
    rate = "false discovery rate" if procedure.error_rate == "FDR" else "family-wise error rate"
    sentences = [
        f"{counted(screen.selector.n_tests_, 'feature')} in {counted(len(screen.target), 'sample')}"
        f" were tested against {screen.target.name} with skfdr {options.version}, "
        f'using its test "{options.test}".',
        _normalisation(screen),
        _filter(screen),
        _model(screen),
        *what_was_compared(screen),
        f'The p-values were adjusted by the method "{options.method}" of {procedure.paper}, to '
        f"control the {rate} at {options.alpha:g}"
        + (", over all the comparisons together." if screen.contrasts else "."),
    ]
    if options.max_correlation is not None:
        sentences.append(
            f"Of discoveries whose normal scores correlate above {options.max_correlation:g}, the "
            "strongest was kept, with the error rate corrected for that."
        )
    return " ".join(sentences)


def _normalisation(screen: Screen) -> str:
    if screen.options.test == "counts":
        return (
            "Counts were normalised for sequencing depth by library sizes that are estimated from "
            "the features that do not change, starting from the trimmed mean of M-values (TMM; "
            "Robinson and Oshlack 2010)."
        )
    if screen.options.log2:
        return "Values were log2-transformed, with zeros as missing, and not otherwise normalised."
    return "Values were used as given, with no normalisation or imputation."


def _filter(screen: Screen) -> str:
    options, reasons = screen.options, screen.results["reason"]
    n_untested = len(reasons) - screen.selector.n_tests_
    sentences = []
    if options.ignore:
        sentences.append(f"Features named {', '.join(options.ignore)} were removed.")
    if options.min_count:
        n_filtered = int((reasons == "min_count").sum())
        n_untested -= n_filtered
        sentences.append(
            f"A filter kept features with at least {options.min_count:g} counts, at the median "
            f"depth, in as many samples as the smallest class has, and removed {n_filtered:,}."
        )
    else:
        sentences.append("No filter on abundance was applied.")
    if n_untested:
        sentences.append(f"{counted(n_untested, 'feature')} could not be tested.")
    return " ".join(sentences)


def _model(screen: Screen) -> str:
    test = screen.options.test
    default = _MODELS["auto"] if screen.options.event is None else _SURVIVAL
    if test == "auto":
        return default
    if test in _ALSO_TESTED:
        return f"{default} Each feature's {_ALSO_TESTED[test]} was tested too."
    about = (getdoc(type(screen.selector.score_func_)) or "").partition("\n")[0]
    return _MODELS.get(test, f"Each feature got {about[:1].lower()}{about[1:]}")
