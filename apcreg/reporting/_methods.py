"""The methods paragraph: a sentence or two for each method that a report used, with its sources."""

from collections.abc import Iterable

_METHODS = {
    "standardized": (
        "Rates were standardized directly, with gamma limits (Fay and Feuer 1997).",
        [
            "Fay MP, Feuer EJ (1997). Confidence intervals for directly standardized rates: a method based "
            "on the gamma distribution. Statistics in Medicine 16, 791-801."
        ],
    ),
    "fertility": ("Total fertility is the sum over age of a period's birth rates.", []),
    "average": (
        "An average change is the slope of the log of the standardized trend, with any steps but without "
        "shocks.",
        [],
    ),
    "areas": (
        "Ratios to the whole come from one trend for all, from which each has a deviation that is shrunken "
        "by REML.",
        [],
    ),
    "life": ("Life expectancy is that of a period's fitted death rates.", []),
    "excess": ("Expected numbers come from the trend, fitted again without the pandemic's years.", []),
    "kaplan-meier": (
        "Observed survival is by Kaplan and Meier (1958).",
        [
            "Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete observations. Journal of "
            "the American Statistical Association 53, 457-481."
        ],
    ),
    "net": (
        "Net survival is by the estimator of Pohar Perme et al. (2012).",
        [
            "Pohar Perme M, Stare J, Esteve J (2012). On estimation in relative survival. Biometrics 68, "
            "113-120."
        ],
    ),
    "icss": (
        "Ages were standardized to an International Cancer Survival Standard (Corazziari et al. 2004).",
        [
            "Corazziari I, Quinn M, Capocaccia R (2004). Standard cancer patient population for age "
            "standardising survival ratios. European Journal of Cancer 40, 2307-2316."
        ],
    ),
    "survival trend": (
        "The trend of survival comes from a hazard that is smooth in the time of follow-up, in the year in "
        "which that began and in any age, with variances chosen by REML.",
        [],
    ),
    "joinpoints": (
        "Joinpoints (Kim et al. 2000) were found by an exact search on the log rates and their number by the "
        "weighted BIC, with bootstrap limits that repeat the search.",
        [
            "Kim HJ, Fay MP, Feuer EJ, Midthune DN (2000). Permutation tests for joinpoint regression with "
            "applications to cancer rates. Statistics in Medicine 19, 335-351."
        ],
    ),
    "trend": (
        "The trend is a Poisson mixed model with smooth effects of age, period, cohort and age by period, "
        "and extra-Poisson noise; its variances were chosen by REML (Breslow and Clayton 1993).",
        [
            "Breslow NE, Clayton DG (1993). Approximate inference in generalized linear mixed models. "
            "Journal of the American Statistical Association 88, 9-25."
        ],
    ),
    "changes": (
        "A change was kept if it raised the marginal likelihood by more than the cost of naming it.",
        [],
    ),
    "regions": (
        "Regions come from an L0 penalty on neighbouring cells (Goepp et al. 2021), chosen by minimum "
        "description length.",
        [
            "Goepp V, Thalabard JC, Nuel G, Bouaziz O (2021). Regularized bidimensional estimation of the "
            "hazard rate. The International Journal of Biostatistics 18, 263-277."
        ],
    ),
    "drifts": (
        "Drifts and curves are the estimable functions of the age-period-cohort model (Rosenberg et al. "
        "2014), fitted by maximum likelihood, with limits widened for any overdispersion.",
        [
            "Rosenberg PS, Check DP, Anderson WF (2014). A web tool for age-period-cohort analysis of cancer "
            "incidence and mortality rates. Cancer Epidemiology, Biomarkers and Prevention 23, 2296-2302."
        ],
    ),
    "forecast": ("The forecast extends the trend's effects; steps persist and shocks do not.", []),
    "backtest": (
        "It was tested on held-out years beside Nordpred (Moller et al. 2003), the Poisson Lee-Carter model "
        "(Brouhns et al. 2002) and unchanged rates.",
        [
            "Moller B, Fekjaer H, Hakulinen T, et al. (2003). Prediction of cancer incidence in the Nordic "
            "countries: empirical comparison of different approaches. Statistics in Medicine 22, 2751-2766.",
            "Brouhns N, Denuit M, Vermunt JK (2002). A Poisson log-bilinear regression approach to the "
            "construction of projected lifetables. Insurance: Mathematics and Economics 31, 373-393.",
        ],
    ),
}


def methods_paragraph(used: Iterable[str]) -> tuple[str, list[str]]:
    """The text, and its references in alphabetical order."""
    # The trend comes first, as most of the others rest on it.
    entries = [_METHODS[name] for name in sorted(dict.fromkeys(used), key=lambda name: name != "trend")]
    text = " ".join(sentences for sentences, _ in entries)
    return text, sorted(reference for _, references in entries for reference in references)
