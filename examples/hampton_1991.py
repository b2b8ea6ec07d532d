"""Hampton (1991): natural mortality and movement of southern bluefin tuna, analyses A and B."""

import warnings

import pandas as pd

import jaxtag

SHEDDING = {
    "NSW": jaxtag.Retention("constant", rate=0.17, initial_retention=0.98),
    "SA": jaxtag.Retention("gamma", rate=0.78, heterogeneity=1 / 0.26),
    "SA_WA": jaxtag.Retention("gamma", rate=1.04, heterogeneity=1 / 0.36),
}
published = jaxtag.datasets.load("sbt_analysis_estimates").set_index(["analysis", "reporting", "parameter"])


def model(analysis, **options):
    releases, returns, catch = (
        jaxtag.datasets.load(f"sbt_analysis_{analysis.lower()}_{table}")
        for table in ("releases", "returns", "catch")
    )
    shedding = {area: SHEDDING[area] for area in releases.release_area}
    return jaxtag.ReturnsModel(releases, returns, catch, shedding=shedding, **options)


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}")


for analysis, number in [("A", 8), ("B", 12)]:
    print(f"\n===== Analysis {analysis} =====")
    paper = published.xs(analysis)
    printed = model(analysis, solver="hampton1991").sweep(reporting=[1, 0.9, 0.8, 0.7, 0.6, 0.5])
    exact = model(analysis).sweep(reporting=[1, 0.9, 0.8, 0.7, 0.6, 0.5])
    fit = exact[1]

    columns = {
        "paper": paper.estimate.xs(1),
        "paper SE": paper.se.xs(1),
        "as printed": printed.params.loc[1],
        "as printed SE": printed.se.loc[1],
        "exact": fit.params,
        "exact SE": fit.se,
    }
    show(f"Table {number}: one mortality, every tag reported", pd.DataFrame(columns))
    columns = {
        "paper": paper.estimate.xs("mortality", level="parameter"),
        "as printed": printed.params.mortality,
        "exact": exact.params.mortality,
    }
    show("Mortality at each reporting rate", pd.DataFrame(columns))
    show("Mean population, in thousands of tonnes", fit.predict("population").set_index("fishery"))
    show("Fishing mortality in the first two years", fit.predict("fishing").query("period < 2"))
    show("Returns", fit.predict(by=["release_area", "fishery"]))
    print(f"\n{fit.goodness_of_fit()}")

    with warnings.catch_warnings(action="ignore", category=jaxtag.FitWarning):
        by_area = model(analysis, mortality="area").fit()
    print(f"\nWith a mortality for each area: {' '.join(by_area.warnings)}")
    print(jaxtag.lr_test(fit, by_area))
