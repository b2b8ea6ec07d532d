"""Hampton (1991), Tables 14-16: simulation studies of the movement model, with 1,000 replicates for his 30.

The HSH rows of Table 16 are in hampton_1991_hsh.py.
"""

import warnings

import pandas as pd

import jaxtag

REPLICATES = 1000
tables = [jaxtag.datasets.load(f"sbt_analysis_a_{name}") for name in ("releases", "returns", "catch")]
one_mortality = jaxtag.ReturnsModel(*tables)  # The paper's simulations have no shedding.
by_area = jaxtag.ReturnsModel(*tables, mortality="area")

TABLE_6 = {
    "mortality[NSW]": 0.7135,
    "mortality[SA]": 1.490,
    "mortality[Japan]": 0.2044,
    "catchability[NSW]": 0.2046,
    "catchability[SA]": 0.08595,
    "catchability[Japan]": 0.0006147,
    "movement[NSW>SA]": 0.1176,
    "movement[NSW>Japan]": 0.09667,
    "movement[SA>NSW]": 0.1750,
    "movement[SA>Japan]": 0.5691,
}
estimates = jaxtag.datasets.load("sbt_analysis_estimates").query("analysis == 'A' and reporting == 1")
TABLE_8 = estimates.set_index("parameter").estimate.to_dict()
JAPANESE_CATCH = tables[2].query("area == 'Japan'").catch.mean()


def identified(p):
    """What the data determine when each area has its own mortality."""
    found = {name: p[name] for name in TABLE_6 if "Japan" not in name and "mortality" not in name}
    for area in ("NSW", "SA"):
        leaving = p[f"movement[{area}>Japan]"]
        found[f"mortality + movement to Japan, {area}"] = p[f"mortality[{area}]"] + leaving
        found[f"movement to Japan × its catchability, {area}"] = leaving * p["catchability[Japan]"]
    found["total mortality, Japan"] = p["mortality[Japan]"] + p["catchability[Japan]"] * JAPANESE_CATCH
    return found


def show(title, fits, values, truth, **paper):
    values = values[fits.converged]
    table = pd.DataFrame(
        {"truth": pd.Series(truth), "mean": values.mean(), "SD": values.std()}, values.columns
    )
    print(f"\n{title} ({len(values):,} of {len(fits):,} fits converged)")
    print(table.assign(**paper).to_string(float_format="{:.3g}".format, na_rep=""))


with warnings.catch_warnings(action="ignore", category=jaxtag.FitWarning):  # Every fit ends on a ridge.
    fits = by_area.study(TABLE_6, REPLICATES, seed=1, se=False)
show("Table 14: three mortalities, drawn and fitted", fits, fits.derive(identified), identified(TABLE_6))

fits = one_mortality.study(TABLE_6, REPLICATES, seed=1, source=by_area, se=False)
show(
    "Table 15: three mortalities drawn, one fitted",
    fits,
    fits.params,
    TABLE_6,
    paper_mean=[0.23, 0.20, 0.087, 0.00017, 0.12, 0.51, 0.17, 1.86],
    paper_SD=[0.016, 0.0044, 0.0037, 0.000018, 0.015, 0.029, 0.014, 0.088],
)

fits = one_mortality.study(TABLE_8, REPLICATES, seed=2, se=False)
show(
    "Table 16: one mortality, drawn and fitted",
    fits,
    fits.params,
    TABLE_8,
    paper_mean=[0.23, 0.20, 0.085, 0.00016, 0.12, 0.58, 0.17, 1.80],
    paper_SD=[0.016, 0.0045, 0.0043, 0.000017, 0.014, 0.027, 0.015, 0.066],
)
