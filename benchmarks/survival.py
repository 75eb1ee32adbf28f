"""Net survival by year against the truth, and the time and memory that survival from records takes.

    python benchmarks/survival.py [--accuracy] [--speed] [--samples 40]

``data/sim_records.csv.gz`` holds 10 simulated samples of 2,000 women under Finland's life table, and
``data/sim_truth.csv`` their true 5-year net survival by year of diagnosis. On them R's survPen 2.0.4, with a
tensor of time and year and a smooth age, has an error of 0.024 and a coverage of 85%.
"""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import apcreg

DATA = Path(__file__).parent / "data"
BREAKS = [0, 0.25, 0.5, 1, 2, 3, 5]
SMOOTH_AGE = "events ~ bs(age_at_origin, df=4)"
YEARS = np.arange(1990, 2013)
JUMP = 2001
# The log excess hazard by year of diagnosis.
DESIGNS = {
    "no trend": lambda year: 0.0 * year,
    "steady fall of 2%": lambda year: -0.02 * (year - JUMP),
    f"jump of -35% in {JUMP}": lambda year: np.log(0.65) * (year >= JUMP),
}
SIRE = {"origin": "dg_date", "exit": "ex_date", "birth": "bi_date", "event": "status", "event_value": [1, 2]}


def life_table():
    frame = apcreg.datasets.load("popmort")
    return apcreg.read_rates(frame, rate="haz", age="agegroup", period="year", by="sex")


def scale_of(design, year, age):
    """The cumulative excess hazard is this times time^0.6."""
    return 0.25 * np.exp(design(year) + 0.03 * (age - 70) + 0.0005 * (age - 70) ** 2)


def simulate(design, n, life, rng):
    """Women who are followed for five years or to the end of 2013, and the truth for their ages."""
    year = rng.uniform(YEARS[0], YEARS[-1] + 1, n)
    age = np.clip(rng.normal(69, 12, n), 20, 94)
    excess = (rng.exponential(size=n) / scale_of(design, year, age)) ** (1 / 0.6)
    step = 0.02
    times = np.arange(step / 2, 5, step)
    calendar = np.minimum(year[:, None] + times, 2013).astype(int) - 1951
    cumulative = step * life.hazard[1, (age[:, None] + times).astype(int), calendar].cumsum(axis=1)
    other = step * (np.sum(cumulative < rng.exponential(size=(n, 1)), axis=1) + rng.random(n))
    end = np.minimum(5, 2014 - year)
    years = np.minimum(np.minimum(excess, other), end)
    frame = pd.DataFrame({"dx": year, "age": age, "years": years, "dead": years < end, "sex": 1})
    truth = [np.exp(-scale_of(design, own + 0.5, age) * 5**0.6).mean() for own in YEARS]
    given = {"origin": "dx", "duration": "years", "event": "dead", "age_at_origin": "age"}
    return apcreg.Records(frame, background=life, **given), pd.Series(truth, YEARS)


def stored_samples(life):
    frame = pd.read_csv(DATA / "sim_records.csv.gz").assign(sex=1, age=lambda x: x["age_days"] / 365.25)
    truth = pd.read_csv(DATA / "sim_truth.csv").set_index("year")["truth"]
    given = {"origin": "dg_date", "duration": "days", "duration_unit": "days", "age_at_origin": "age"}
    for _, sample in frame.groupby("rep"):
        yield apcreg.Records(sample, event="dead", background=life, **given), truth


def scores(samples):
    rows = {"trend": [], "Pohar Perme": []}
    changes = []
    for records, truth in samples:
        fit = apcreg.TrendModel.from_formula(SMOOTH_AGE, records.split(BREAKS, year=1)).fit()
        changes.append(fit.changes)
        for name, source in {"trend": fit, "Pohar Perme": records}.items():
            frame = source.net_survival(5, by="year").to_frame()
            rows[name].append(frame.assign(truth=frame["year"].map(truth)).dropna())
    found = {}
    for name, frames in rows.items():
        frame = pd.concat(frames)
        covered = frame["truth"].between(frame["survival_ci_lower"], frame["survival_ci_upper"])
        error = np.sqrt(np.mean((frame["survival"] - frame["truth"]) ** 2))
        found[name] = f"{error:.4f}, {covered.mean():.1%}"
    found["any change"] = f"{sum(len(own) > 0 for own in changes)} of {len(changes)}"
    is_jump = [((own["kind"] == "step") & (own["year_start"] == JUMP)).any() for own in changes]
    return found | {f"step in {JUMP}": sum(is_jump)}


def accuracy(n_samples):
    life = life_table()
    table = {("sim_records", 2000): scores(stored_samples(life))}
    for number, (name, design) in enumerate(DESIGNS.items()):
        for n in (2_000, 20_000):
            rng = np.random.default_rng([number, n])
            count = n_samples if n == 2_000 else max(n_samples // 2, 1)
            table[name, n] = scores(simulate(design, n, life, rng) for _ in range(count))
    print("5-year net survival by year of diagnosis: error (RMS), and coverage of the 95% limits")
    print(pd.DataFrame.from_dict(table, orient="index").to_string(), flush=True)


def pohar_perme(frame, life):
    apcreg.Records(frame, background=life, **SIRE).net_survival([1, 3, 5, 10]).to_frame()


def trend(frame, life):
    episodes = apcreg.Records(frame, background=life, **SIRE).split(BREAKS, year=1)
    apcreg.TrendModel.from_formula(SMOOTH_AGE, episodes).fit().net_survival(5, by="year").to_frame()


def measured(work, n):
    """The CPU seconds of the work, and the peak memory of its process in GB."""
    life, frame = life_table(), apcreg.datasets.load("sire")
    frame = frame.iloc[np.arange(n) % len(frame)]
    with threadpool_limits(1):
        start = time.process_time()
        work(frame, life)
        seconds = time.process_time() - start
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def speed():
    n = len(apcreg.datasets.load("sire"))
    works = {
        "Pohar Perme, sire ten times over (target 1.5 s)": (pohar_perme, 10 * n),
        "Pohar Perme, a million records (target 20 s, 2 GB)": (pohar_perme, 1_000_000),
        "The trend on sire with smooth age (target 1.5 s)": (trend, n),
    }
    for name, arguments in works.items():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, memory = pool.apply(measured, arguments)
        print(f"{name}: {seconds:.2f} s of CPU, {memory:.2f} GB", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--accuracy", action="store_true")
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--samples", type=int, default=40, help="of 2,000 women; half as many of 20,000")
    options = parser.parse_args()
    if options.speed or not options.accuracy:
        speed()
    if options.accuracy or not options.speed:
        warnings.filterwarnings("ignore", "No one is followed|Pohar Perme's estimate")
        accuracy(options.samples)
