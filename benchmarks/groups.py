"""Shared trends against separate fits, and the overview.

    python -m benchmarks.groups PANELS TABLES [--only PART ...] [--cache FOLDER] [--tuning]

PANELS holds births_korea.csv, mort_europe_m.csv, liver_america_m.csv and liver_europe_m.csv (population, age,
period, events, exposure) and sites_japan.csv.gz. TABLES holds mort_gbr_m.csv and the like. A ratio is that of
the shared fit to the separate fits, as a geometric mean over the populations. Times are CPU times.

With --tuning the panels lose the years that the targets hold out, and other ages and seeds are used. The
defaults were chosen on those.
"""

import argparse
import multiprocessing
import resource
import time
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy.special import xlogy

import apcreg
from benchmarks._tables import print_table

# By panel: its ages, the first year that is thinned, the end of the years used, and the years forecast.
TARGETS = {
    "births_korea": ("births_korea", (0, 100), 0, 2024, 4),
    "mort_europe_m": ("mort_europe_m", (50, 100), 1990, 2019, 15),
    "liver_america_m": ("liver_america_m", (0, 100), 0, 2008, 8),
    "liver_europe_m": ("liver_europe_m", (0, 100), 0, 2008, 8),
}
TUNING = {
    "births_korea to 2019": ("births_korea", (0, 100), 0, 2020, 3),
    "mort_europe_m to 2000": ("mort_europe_m", (50, 100), 1970, 2001, 15),
    "mort_europe_m to 2003": ("mort_europe_m", (50, 100), 1975, 2004, 12),
    "mort_europe_m under 50": ("mort_europe_m", (0, 50), 1990, 2019, 15),
    "liver_america_m to 1999": ("liver_america_m", (0, 100), 0, 2000, 6),
    "liver_europe_m to 1999": ("liver_europe_m", (0, 100), 0, 2000, 6),
}
EVENTS_KEPT = 500
KEYS = ["population", "age", "period"]


def table_of(frame):
    return apcreg.LexisTable.from_frame(
        frame, events="events", exposure="exposure", age="age", period="period", by="population"
    )


def fitted(frame, share=None):
    """The hazard of each row. A population without a separate fit has the hazard 0."""
    hazards = apcreg.TrendModel(table_of(frame)).fit(share=share).to_frame()
    return frame[KEYS].merge(hazards, how="left", on=KEYS).fillna(0.0)


def forecast(frame, later, share=None):
    hazards = apcreg.forecast(table_of(frame), until=later["period"].max() + 1, share=share).to_frame()
    return later[KEYS].merge(hazards, how="left", on=KEYS)


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def deviance_ratio(rows, shared, separate):
    def by_population(hazards):
        events, mean = rows["events"].to_numpy(), rows["exposure"].to_numpy() * hazards["hazard"].to_numpy()
        terms = xlogy(events, events / np.maximum(mean, 1e-12)) - events + mean
        return pd.Series(terms).groupby(rows["population"].to_numpy()).sum()

    return geometric_mean(by_population(shared) / by_population(separate))


def simulated_areas(options, n_areas, deaths, seed, first_ratio=None):
    """UK men of 1995-2019 in 18 age groups. Each area has a level, a tilt in age, a slope and a walk."""
    rng = np.random.default_rng(seed)
    men = pd.read_csv(options.tables / "mort_gbr_m.csv").query("age < 90 and 1995 <= period < 2020")
    men = men.assign(age=men["age"] // 5 * 5).groupby(["age", "period"], as_index=False).sum()
    age, year = (men["age"] - 72) / 20, men["period"] - 2007
    areas = []
    for area in range(n_areas):
        level, tilt, slope = rng.normal(0, [0.1, 0.04, 0.003])
        walk = np.cumsum(rng.normal(0, 0.005, 25))
        log_ratio = level + tilt * age.clip(lower=-2) + slope * year + (walk - walk.mean())[year + 12]
        if first_ratio and area == 0:
            log_ratio = np.log(first_ratio)
        truth = men["events"] / men["exposure"] * np.exp(log_ratio)
        exposure = men["exposure"] * deaths / men["events"].sum()
        events = rng.poisson(truth * exposure)
        areas.append(men.assign(population=area, truth=truth, exposure=exposure, events=events))
    return pd.concat(areas, ignore_index=True)


def small_areas(options):
    rows = []
    for deaths in (300, 3000):
        ratios, covered, weighted = [], [], []
        for seed in range(100, 101) if options.tuning else range(3):
            areas = simulated_areas(options, 30, deaths, seed)
            shared, separate = fitted(areas, "population"), options.cached(fitted)(areas)
            expected = areas["truth"] * areas["exposure"]
            errors = [
                (expected * np.log(fit["hazard"] / areas["truth"]) ** 2).groupby(areas["population"]).sum()
                for fit in (shared, separate)
            ]
            ratios.append(geometric_mean(errors[0] / errors[1]))
            holds = areas["truth"].between(shared["hazard_ci_lower"], shared["hazard_ci_upper"])
            covered.append(holds.mean())
            weighted.append(np.average(holds, weights=expected))
        rows.append(
            [deaths, f"{geometric_mean(ratios):.2f}", f"{np.mean(covered):.1%}", f"{np.mean(weighted):.1%}"]
        )
    header = [
        "Deaths",
        "Squared error, by deaths (target 0.4)",
        "Coverage (92 to 98%)",
        "The same, by deaths",
    ]
    print_table("30 simulated areas", header, rows)


def flagged(options):
    rows = []
    for deaths in (300, 3000):
        firsts = []
        for seed in range(200, 210):
            areas = simulated_areas(options, 30, deaths, seed, first_ratio=1.5)
            ratios = apcreg.TrendModel(table_of(areas)).fit(share="population").standardized_ratios()
            firsts.append(ratios.iloc[0])
        firsts = pd.DataFrame(firsts)
        rows.append(
            [deaths, f"{(firsts['ratio_ci_lower'] > 1).sum()} of 10", f"{firsts['ratio'].mean():.2f}"]
        )
    print_table("One area with a true ratio of 1.5", ["Deaths", "Flagged (target 9)", "Mean estimate"], rows)


def each_panel(options):
    for label, (name, (low, high), first, end, horizon) in (TUNING if options.tuning else TARGETS).items():
        frame = pd.read_csv(options.panels / f"{name}.csv")
        is_used = frame["age"].between(low, high - 1) & (frame["period"] < end)
        yield label, frame[is_used], first, end - horizon


def thinned(options):
    ratios = {}
    for label, frame, first, _ in each_panel(options):
        frame = frame[frame["period"] >= first]
        events = frame["events"].round().astype(int)
        share = np.minimum(EVENTS_KEPT / events.groupby(frame["population"]).transform("sum"), 0.5)
        kept = np.random.default_rng(100 if options.tuning else 0).binomial(events, share)
        small = frame.assign(events=kept, exposure=frame["exposure"] * share)
        rest = frame.assign(events=events - kept, exposure=frame["exposure"] * (1 - share))
        ratios[label] = deviance_ratio(rest, fitted(small, "population"), options.cached(fitted)(small))
    rows = [[label, f"{ratio:.3f}"] for label, ratio in ratios.items()]
    rows.append(["All (target 0.78; none above 1.02)", f"{geometric_mean(list(ratios.values())):.3f}"])
    print_table(
        f"About {EVENTS_KEPT} events of each population, scored on the rest", ["Panel", "Deviance"], rows
    )


def forecasts(options):
    rows, ratios = [], []
    for label, frame, _, origin in each_panel(options):
        past, later = frame[frame["period"] < origin], frame[frame["period"] >= origin]
        shared, separate = forecast(past, later, "population"), options.cached(forecast)(past, later)
        ratios.append(deviance_ratio(later, shared, separate))
        rows.append(
            [label, f"{ratios[-1]:.3f}", *(f"{count_coverage(later, own):.0%}" for own in (shared, separate))]
        )
    rows.append(["All (target 0.95; none above 1.1)", f"{geometric_mean(ratios):.3f}", "", ""])
    print_table("Forecasts", ["Panel", "Deviance", "Counts within 95% limits", "The same, separately"], rows)


def count_coverage(later, hazards):
    """The errors of the rate and of the count add in squares, on either side."""
    mean, lower, upper = (hazards.filter(like="hazard").to_numpy() * later[["exposure"]].to_numpy()).T
    below, above = (np.sqrt((limit - mean) ** 2 + 1.96**2 * mean) for limit in (lower, upper))
    return later["events"].between(mean - below, mean + above).mean()


def crossings(options):
    rows = []
    for country in ("aus", "hun") if options.tuning else ("gbr", "swe", "jpn"):
        sexes = [
            pd.read_csv(options.tables / f"mort_{country}_{sex}.csv").assign(population=sex) for sex in "fm"
        ]
        frame = pd.concat(sexes).query("50 <= age < 95")
        years = pd.DataFrame({"period": frame["period"].max() + np.arange(1, 41)})
        later = frame[["population", "age"]].drop_duplicates().merge(years, how="cross")
        row = [country]
        for hazards in (forecast(frame, later, "population"), options.cached(forecast)(frame, later)):
            women, men = hazards["hazard"].to_numpy().reshape(2, -1)
            row += [int(np.sum(men < women)), f"{np.min(men / women):.2f}"]
        rows.append(row)
    header = [
        "Country",
        "Cells with men below women (target 0)",
        "Lowest ratio",
        "Separately",
        "Lowest ratio",
    ]
    print_table("Both sexes at ages 50-94, 40 years ahead", header, rows)


def timed_areas(options, n_areas):
    table = table_of(simulated_areas(options, n_areas, 3000, 0))
    start = time.process_time()
    results = apcreg.TrendModel(table).fit(share="population")
    fit = time.process_time() - start
    results.to_frame(), results.standardized_ratios()
    return fit, time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def speed(options):
    rows = []
    for n_areas in options.areas:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            folders = argparse.Namespace(tables=options.tables)
            rows.append([n_areas, *(f"{x:.1f}" for x in pool.apply(timed_areas, (folders, n_areas)))])
    header = ["Areas", "Fit, s", "With all limits and ratios, s", "GB"]
    print_table(
        "18 ages by 25 years (targets: 300 in 60 s and 2 GB; tenfold in 12 times as long)", header, rows
    )


def dask(options):
    from distributed import Client, LocalCluster

    model = apcreg.TrendModel(table_of(simulated_areas(options, 300, 3000, 0)))
    alone = model.fit(share="population", n_jobs=1).predict()
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        together = model.fit(share="population", n_jobs=-1).predict()
    difference = np.abs(np.log(together / alone)).max()
    print_table(
        "300 areas on a local Dask cluster", ["Largest difference of a log hazard"], [[f"{difference:.1g}"]]
    )


def sites(options):
    table = apcreg.read_table(options.panels / "sites_japan.csv.gz", by=["site", "sex"])
    start = time.process_time()
    frame = apcreg.overview(table).to_frame()
    seconds = time.process_time() - start
    rising = frame[frame["average_change_ci_lower"] > 0]
    columns = ["average_change", "average_change_ci_lower", "average_change_ci_upper"]
    rows = [[row["site"], row["sex"], *(f"{row[x]:.1f}" for x in columns)] for _, row in rising.iterrows()]
    title = f"Rising among {len(frame)} groups of cancer deaths in Japan ({seconds:.0f} s)"
    print_table(title, ["Site", "Sex", "% a year", "Lower", "Upper"], rows)


PARTS = [small_areas, flagged, thinned, forecasts, crossings, speed, dask, sites]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("panels", type=Path)
    parser.add_argument("tables", type=Path)
    parser.add_argument("--only", nargs="+", choices=[part.__name__ for part in PARTS])
    parser.add_argument(
        "--cache", type=Path, help="keep the separate fits here; empty it when the trend changes"
    )
    parser.add_argument("--areas", nargs="+", type=int, default=[30, 300])
    parser.add_argument("--tuning", action="store_true")
    options = parser.parse_args()
    options.cached = joblib.Memory(options.cache, verbose=0).cache
    warnings.simplefilter("ignore", apcreg.FitWarning)
    for part in PARTS:
        if options.only is None or part.__name__ in options.only:
            part(options)


if __name__ == "__main__":
    main()
