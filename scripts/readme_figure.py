"""Draw the README's figure."""

from pathlib import Path

import matplotlib.pyplot as plt

import apcreg

data = apcreg.datasets.load("testis_dk")
model = apcreg.LexisModel.from_formula("cases ~ 1", data, exposure="person_years", age="age", period="period")
figure, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
for ax, (title, fit) in zip(
    axes, {"Regions": model.fit(), "Smooth": model.fit("l2", order=2)}.items(), strict=True
):
    fit.plot(vmin=0.1, vmax=35, labels=False, ax=ax).set_title(title)
figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "testis.png", dpi=100)
