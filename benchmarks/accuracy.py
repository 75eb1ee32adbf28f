"""The simulation study: ``python -m benchmarks.accuracy``. Every run has its own seed."""

import argparse
import warnings
import zlib

import joblib
import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.special import comb

import apcreg
from benchmarks._designs import PAPER, REPORTED, TRUTHS, TUNING, draw
from benchmarks._tables import print_table

SIZES = (400, 1000, 4000, 10_000)
FITS = {
    "MDL": {},
    "EBIC": {"criterion": "ebic"},
    "holdout": {"holdout": 0.5},
    "L2 CV": {"penalty": "l2", "criterion": "cv"},
    "REML": {"penalty": "l2"},
    "REML 2": {"penalty": "l2", "order": 2},
}
PAPER_FITS = {
    "AIC": {"criterion": "aic"},
    "BIC": {"criterion": "bic"},
    "CV": {"criterion": "cv"},
    "MLE": {"penalty": None},
}
# The paper's Table 1, for 100 people and then SIZES.
PRINTED = {
    "smooth": {
        "AIC": (1.016, 1.005, 0.946, 0.851, 0.634),
        "BIC": (0.988, 0.845, 0.628, 0.267, 0.144),
        "EBIC": (0.011, 0.144, 0.024, 0.054, 0.113),
        "CV": (0.011, 0.026, 0.020, 0.037, 0.057),
        "L2 CV": (0.002, 0.004, 0.006, 0.011, 0.024),
    },
    "piecewise": {
        "AIC": (1.004, 0.984, 0.829, 0.715, 0.720),
        "BIC": (1.001, 0.775, 0.408, 0.128, 0.083),
        "EBIC": (0.003, 0.036, 0.092, 0.090, 0.065),
        "CV": (0.003, 0.029, 0.085, 0.110, 0.081),
        "L2 CV": (0.002, 0.012, 0.024, 0.058, 0.107),
    },
}


def adjusted_rand(first, second):
    table = pd.crosstab(first, second).to_numpy()
    both, rows, columns = (comb(counts, 2).sum() for counts in (table, table.sum(axis=1), table.sum(axis=0)))
    chance = rows * columns / comb(len(first), 2)
    return 1.0 if both == rows == columns else (both - chance) / ((rows + columns) / 2 - chance)


def true_regions(truth):
    return sum(
        ndimage.label(truth == value)[0] + truth.size * k * (truth == value)
        for k, value in enumerate(np.unique(truth))
    )


def measure(fit, name, truth, table):
    seen = table.exposure > 0
    hazard, true = fit.predict().to_numpy()[seen], truth.ravel()[seen]
    found = {
        "error": 4 * table.exposure[seen] @ (np.sqrt(hazard) - np.sqrt(true)) ** 2,
        "mse": np.mean((hazard - true) ** 2),
        "spike": hazard.max() > 3 * truth.max(),
        "converged": fit.converged,
    }
    if name not in FITS:
        return found
    cells = fit.to_frame().assign(true=truth.ravel(), part=true_regions(truth).ravel())[seen]
    if fit.n_regions is None:
        return found | {
            "covered": cells["true"].between(cells["hazard_ci_lower"], cells["hazard_ci_upper"]).sum(),
            "intervals": len(cells),
        }
    regions = fit.regions.assign(
        expected=(cells["true"] * cells["exposure"]).groupby(cells["region"]).sum()
    ).query("exposure > 0")
    covered = (regions["expected"] / regions["exposure"]).between(
        regions["hazard_ci_lower"], regions["hazard_ci_upper"]
    )
    rand = adjusted_rand(cells["region"].to_numpy(dtype=int), cells["part"].to_numpy())
    return found | {
        "covered": covered.sum(),
        "intervals": len(regions),
        "rand": rand,
        "one": fit.n_regions == 1,
    }


def one_run(design, n, run):
    rng = np.random.default_rng([zlib.crc32(design.encode()), n, run])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # convergence is recorded instead
        table = draw(design, n, rng)
        model, scale = apcreg.LexisModel(table), "X2" if design == "overdispersed" else None
        wanted = FITS | PAPER_FITS if design in PAPER else FITS
        fits = {name: model.fit(**options, scale=scale, rng=rng) for name, options in wanted.items()}
        if design in PAPER:
            fits["age-cohort"] = apcreg.APCModel(table).fit("AC")
    key = {"design": design, "n": n, "run": run}
    return [key | {"fit": name} | measure(fit, name, TRUTHS[design], table) for name, fit in fits.items()]


def print_paper_table(results):
    names = ["AIC", "BIC", "EBIC", "CV", "L2 CV", "age-cohort", "MDL", "REML"]
    for design, printed in PRINTED.items():
        rows = []
        for k, (n, runs) in enumerate(results[results["design"] == design].groupby("n")):
            mse = runs.pivot(index="run", columns="fit", values="mse")
            rows.append(
                [f"{n:,}", "paper", *(f"{printed[name][k]:.3f}" if name in printed else "" for name in names)]
            )
            rows.append(["", "mean", *(f"{mse[name].mean() / mse['MLE'].mean():.3f}" for name in names)])
            rows.append(["", "median", *(f"{(mse[name] / mse['MLE']).median():.3f}" for name in names)])
        print_table(f"Squared error relative to the MLE: {design}", ["People", "", *names], rows)


def print_defaults(results):
    results = results[results["n"].isin(SIZES)]
    columns = ["error", "spike", "rand", "one", "covered", "intervals"]
    means = (
        results.astype(dict.fromkeys(columns, float))
        .groupby(["design", "n", "fit"], sort=False)[columns]
        .mean()
        .unstack()
    )
    error, spike, rand, coverage = (
        means["error"],
        means["spike"],
        means["rand"],
        means["covered"] / means["intervals"],
    )
    regions = {
        "EBIC error": error["EBIC"].map("{:.1f}".format),
        "MDL / EBIC": (error["MDL"] / error["EBIC"]).map("{:.2f}".format),
        **{f"Rand, {name}": rand[name].map("{:.2f}".format) for name in ("EBIC", "MDL")},
        **{f"Spikes, {name}": spike[name].map("{:.1%}".format) for name in ("EBIC", "MDL")},
        **{f"Coverage, {name}": coverage[name].map("{:.1%}".format) for name in ("MDL", "holdout")},
    }
    smooth = {
        "CV ridge error": error["L2 CV"].map("{:.1f}".format),
        "REML / CV": (error["REML"] / error["L2 CV"]).map("{:.2f}".format),
        "Order 2 / CV": (error["REML 2"] / error["L2 CV"]).map("{:.2f}".format),
        "Coverage, REML": coverage["REML"].map("{:.1%}".format),
    }
    for title, table in (("Regions", regions), ("Smooth surfaces", smooth)):
        rows = [[design, f"{n:,}", *row] for (design, n), *row in pd.DataFrame(table).itertuples()]
        print_table(title, ["Design", "People", *table], rows)

    is_flat = means.index.get_level_values("design").str.startswith("flat")
    ratio, smoothing = error["MDL"] / error["EBIC"], error["REML"] / error["L2 CV"]
    one = means["one"][is_flat]
    pooled = means["covered"].sum() / means["intervals"].sum()
    rows = [
        [
            "Error of MDL over EBIC, geometric mean of the non-flat settings",
            f"{np.exp(np.log(ratio[~is_flat]).mean()):.2f}",
        ],
        ["The same, worst setting", f"{ratio.max():.2f}"],
        [
            "Fits with a spike: MDL (worst setting), EBIC",
            f"{spike['MDL'].mean():.1%} ({spike['MDL'].max():.1%}), {spike['EBIC'].mean():.1%}",
        ],
        [
            "One region on a flat hazard: MDL (worst setting), EBIC",
            f"{one['MDL'].mean():.1%} ({one['MDL'].min():.1%}), {one['EBIC'].mean():.1%}",
        ],
        [
            "Error of REML over the cross-validated ridge, geometric mean (non-flat only)",
            f"{np.exp(np.log(smoothing).mean()):.2f} ({np.exp(np.log(smoothing[~is_flat]).mean()):.2f})",
        ],
        [
            "Coverage of 95% intervals with a holdout (worst setting)",
            f"{pooled['holdout']:.1%} ({coverage['holdout'].min():.1%})",
        ],
        ["Coverage without a holdout: MDL, EBIC", f"{pooled['MDL']:.1%}, {pooled['EBIC']:.1%}"],
        ["Fits that did not converge", f"{(~results['converged']).sum()} of {len(results):,}"],
    ]
    print_table("Overall", ["", "Result"], rows)


def print_testis():
    data = apcreg.datasets.load("testis_dk")
    model = apcreg.LexisModel.from_formula(
        "cases ~ 1", data, exposure="person_years", age="age", period="period"
    )
    fits = {name: model.fit(**FITS[name]) for name in ("MDL", "EBIC", "REML", "REML 2")}
    table = apcreg.compare(fits | {"age-cohort": apcreg.APCModel(model.table).fit("AC")}, cv=10)
    rows = [[name, f"{row['df']:.0f}", f"{row['cv_deviance']:,.0f}"] for name, row in table.iterrows()]
    print_table("testis_dk, 10 thinned folds", ["Fit", "df", "Held-out deviance"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="runs a setting")
    parser.add_argument(
        "--paper-runs", type=int, default=500, help="runs a setting of the paper's two designs"
    )
    parser.add_argument(
        "--tuning", action="store_true", help="use the designs on which the constants were settled"
    )
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--csv", help="also write every run's figures to this file")
    options = parser.parse_args()
    runs = [
        (design, n, run)
        for design in (TUNING if options.tuning else REPORTED)
        for n in ((100, *SIZES) if design in PAPER else SIZES)
        for run in range(options.paper_runs if design in PAPER else options.runs)
    ]
    found = joblib.Parallel(options.jobs, verbose=1)(joblib.delayed(one_run)(*run) for run in runs)
    results = pd.DataFrame([row for rows in found for row in rows])
    if options.csv:
        results.to_csv(options.csv, index=False)
    print_defaults(results)
    if not options.tuning:
        print_paper_table(results)
        print_testis()


if __name__ == "__main__":
    main()
