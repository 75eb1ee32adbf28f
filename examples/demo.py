"""Find regions of constant testis cancer incidence in Denmark, 1943-96, and write a report."""

from pathlib import Path

import apcreg

data = apcreg.datasets.load("testis_dk")
model = apcreg.LexisModel.from_formula("cases ~ 1", data, exposure="person_years", age="age", period="period")
results = model.fit()
print(results.summary())

picture = Path("demo.png").resolve()
results.plot().figure.savefig(picture, dpi=150, bbox_inches="tight")
print(f"\nThe plot is in {picture}")

page = apcreg.report(
    model.table, Path("demo.html").resolve(), title="Testis cancer in Denmark, 1943-96", counts="cases"
)
print(f"The report, with the trend and a forecast, is in {page}")
