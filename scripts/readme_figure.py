"""Draw the README's figure: ``python scripts/readme_figure.py FOLDER``.

The folder holds the United Kingdom's Deaths_1x1.txt and Exposures_1x1.txt from the Human Mortality Database.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import apcreg

folder = Path(sys.argv[1])
table = apcreg.read_table(folder / "Deaths_1x1.txt", exposure=folder / "Exposures_1x1.txt", events="Male")
trend = apcreg.TrendModel(table).fit()
print(*trend.findings, sep="\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.9), layout="constrained")
trend.plot(what="changes", ax=left).set_title("What changed")
apcreg.standardize(table, "europe2013").plot(ax=right)
apcreg.standardize(trend.forecast(until=2040), "europe2013").plot(ax=right).set_title("What comes next")
figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "uk_men.png", dpi=100)
