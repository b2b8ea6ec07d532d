"""Hearn, Leigh & Beverton (1991): what goes wrong when taggers of unlike skill are pooled."""

import pandas as pd

import jaxtag
from jaxtag import classic

print("Eq. 7: a quarter of the fish keep each tag with chance 0.9, the rest with 0.3 (paper: bias -1/4)")
print(classic.pooling_bias({"A": 0.9, "B": 0.3}, {"A": 0.25, "B": 0.75}).round(3).to_string())

table_6 = pd.DataFrame(
    [
        ("SA 1964", "A", 693, 8, 69),
        ("SA 1964", "B", 1290, 8, 52),
        ("NSW 1964-65", "A+B", 374, 94, 92),
        ("NSW 1964-65", "C", 596, 28, 40),
        ("WA 1983", "D1", 240, 19, 7),
        ("WA 1983", "D2", 707, 122, 126),
    ],
    columns=["programme", "tagger", "released", "during_mixing", "recovered"],
)
for programme, paper in [("SA 1964", 28.00), ("NSW 1964-65", 95.09), ("WA 1983", 39.29)]:
    print(f"\nTable 6, {programme}: recovery after mixing (paper: chi-square {paper:.2f})")
    print(classic.recovery_test(table_6[table_6.programme == programme], "tagger"))

# The paper prints no fish-by-fish records, so these are SIMULATED. The releases and curves are its own
# for NSW (Tables 3 and 6); the natural and fishing mortality are made up.
curves = {
    "A+B": jaxtag.Retention(initial_retention=0.966, rate=0.198),
    "C": jaxtag.Retention(initial_retention=0.812, rate=0.696),
}
pooled = jaxtag.Retention(initial_retention=0.934, rate=0.282)
releases = pd.DataFrame({"release_area": "NSW", "cohort": ["A+B", "C"], "released": [374, 596]})
fish = jaxtag.simulate_fish(releases, mortality=0.3, catchability=0.3, shedding=curves, last_period=2, seed=1)

print("\nEqs. 1-3 on simulated recaptures: retention by year at liberty")
print(classic.chapman(fish, by="cohort").round(2).to_string(index=False))
print(
    "\nA table like Table 5, on simulated recaptures: corrected by each tagger's curve and by the pooled one"
)
table_5 = classic.corrected_recaptures(fish, "cohort", curves, pooled, period=[0, 1, 3])
print(table_5.round(2).to_string(index=False))

print("\nTables 3-5 in one call, with the curves estimated from the simulated recaptures\n")
print(jaxtag.SheddingModel(fish).compare_groups("cohort", period=[0, 1, 3]).summary())
