"""The flags that several commands share, in the sections that --help shows."""

from collections.abc import Callable
from typing import Any

import click

from jaxtag.cli.help import Flag
from jaxtag.cli.values import number
from jaxtag.errors import suggest

Decorator = Callable[[Callable], Callable]


class Choice(click.Choice):
    """Takes any case, and hyphens for underscores, and suggests the nearest choice."""

    def normalize_choice(self, choice: Any, ctx: click.Context | None) -> str:
        return str(choice).lower().replace("-", "_")

    def get_invalid_choice_message(self, value: Any, ctx: click.Context | None) -> str:
        return f"{value!r} is not known. {suggest(value, self.choices)}"


def fraction(ctx: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    return None if text is None else number(parameter.opts[0], text)


def flag(*names: str, help: str, takes: Any = None, many: bool = False, **more: Any) -> tuple:
    """One flag. `takes` is a list of choices, or the placeholder of a value, in brackets if that is optional.

    Without `takes`, the flag is a switch.
    """
    if isinstance(takes, list):
        more |= {"type": Choice(takes), "metavar": "NAME"}
        choices = [f"{name} (default)" if name == more.get("default") else name for name in takes]
        help = f"{help} {', '.join(choices[:-1])} or {choices[-1]}."
    else:
        more |= {"metavar": takes} if takes else {"is_flag": True}
        if takes and takes.startswith("[") and takes.endswith("]"):
            more |= {"is_flag": False, "flag_value": ""}
    return names, {"help": f"{help} Repeatable." if many else help, "multiple": many, **more}


def named(*flags: tuple) -> list[tuple]:
    """These flags, which few runs need, so that --help only names them."""
    return [(names, settings | {"rare": True}) for names, settings in flags]


def section(title: str, *flags: tuple) -> Decorator:
    def decorate(function: Callable) -> Callable:
        for names, settings in reversed(flags):
            function = click.option(*names, cls=Flag, section=title, **settings)(function)
        return function

    return decorate


def count(least: int, most: int = 10_000_000) -> click.IntRange:
    return click.IntRange(least, most)


SHEET = flag("--sheet", takes="NAME", help="The sheet of a workbook; or write book.xlsx#NAME for any file.")
OF_ANY_RECAPTURES = (
    flag("--release-date", takes="DATE", help="The day on which all the fish were released."),
    flag("--na", takes=["unknown", "lost"], default="unknown", help="NA in a tag's column means"),
)
JOINING = (
    flag("--releases", takes="FILE", help="A release sheet to join, with a row for each fish or batch."),
    flag("--on", takes="COLUMN", many=True, help="The fish's id in both sheets. Default: either tag number."),
)
OBSERVING = (
    flag(
        "--fish", takes="COLUMN", help="The animal's id, where each row is one of its successive sightings."
    ),
    flag(
        "--total-mortality",
        takes="Z",
        callback=fraction,
        help="Per year. Integrate over vague times, in place of using their midpoints.",
    ),
)
WHERE = flag("--where", takes="COLUMN=A,B,...", many=True, help="Use only the fish with these values.")
PERIOD_LENGTH = flag(
    "--period-length", takes="YEARS", default="1", callback=fraction, help="As in 1 (default), 0.25 or 1/12."
)
COLUMN = flag("--column", takes="OURS=YOURS", many=True, help="Your name for a column, as in days=DAL.")
OF_TEXT = (
    flag("--decimal", takes="MARK", help="'.' or ',', where the file does not show which 1,234 has."),
    flag("--encoding", takes="NAME", help="A code page that is not Western European, as in cp1251."),
)
READING = (
    COLUMN,
    flag("--dayfirst/--monthfirst", default=None, help="Whether 03/04/2009 is 3 April or 4 March."),
    *OF_TEXT,
)
FROM = flag(
    "--from",
    "sources",
    takes="FILE",
    many=True,
    help="A file of Stock Synthesis, MULTIFAN-CL, Casal2 or MARK.",
)
NO_CACHE = flag("--no-cache", help="Neither read nor keep compiled programs.")
JSON = flag("--json", help="Print strict JSON in place of the text.")
CSV = flag("--csv", takes="FILE", help="Write the table of results.")
SEED = flag(
    "--seed", takes="S", type=click.IntRange(0, 2**62), default=0, help="Of the random numbers. Default: 0."
)
BY = flag("--by", takes="COLUMN", many=True, help="Sum the table of --show returns within its levels.")
SEVERAL = (
    flag("--each", takes="COLUMN", many=True, help="A separate fit for each level of a column."),
    flag("--sweep", takes="NAME=A,B,...", many=True, help="A fit for each known value of a parameter."),
)
STUDY = flag("--study", takes="N", type=count(1), help="Fit N simulated data sets, for bias and coverage.")
TRUTH = (
    flag("--truth", takes="NAME=NUMBER", many=True, help="A true value. Default: the estimate."),
    flag("--source", takes="FIT.json", help="A saved fit of another model, to draw the study's data."),
)
PERIODS = flag(
    "--period-length",
    takes="YEARS",
    default="1",
    help="As in 1 (default), 0.25 or 1/12; or by period, as in 0=1/3,1=2/3.",
)
TAGS = flag("--tags", takes="2|1|A|B", default="2", help="The tags put on each fish. Default: 2.")
GROWTH = flag(
    "--growth", takes="linf=L,k=K", help="Von Bertalanffy growth from release_length, which gives length."
)
LAST_PERIOD = flag("--last-period", takes="PERIOD", type=int, help="End the follow-up here.")

reading = section(
    "Reading",
    COLUMN,
    *named(
        flag("--on-bad", takes=["raise", "drop"], default="raise", help="What to do about bad rows:"),
        *READING[1:],
    ),
)
parameters = section(
    "Parameters",
    flag(
        "--set",
        takes="NAME=VALUE",
        many=True,
        help="A parameter is 'estimate', a known number, columns (sex,area), a formula ('~ length + (1 | "
        "tagger)') or a table's file (rates.csv). One entry can be known too: 'rate[A]=0'.",
    ),
    *named(
        flag("--prior", takes="NAME=PRIOR", many=True, help="As in 'reporting=beta(30, 20)'."),
        flag("--link", takes="NAME=LINK", many=True, help="The scale of a formula: log, logit or identity."),
        flag(
            "--start", takes="NAME=NUMBER", many=True, help="A starting value, for a fit that fails without."
        ),
        flag("--starts", takes="N", type=count(1, 10_000), help="Keep the best of N scattered searches."),
    ),
)
predictions = section(
    "Shedding for an assessment",
    flag("--export", takes="FORMAT[=FILE]", help="The shedding as input to ss3, mfcl or casal2."),
    *named(
        flag("--tags", takes="1|2|A|B", help="The tags on its fish, for this and for --show. Default: 1."),
        flag("--at", takes="COLUMN=VALUE", many=True, help="The covariates of those fish."),
        flag("--years", takes="A,B,...", help="The times at liberty to predict at. Default: whole years."),
        flag("--horizon", takes="YEARS", help="The last time at liberty. Default: the last recapture."),
        flag("--period-length", takes="YEARS", help="The period of the mfcl model. Default: 0.25."),
        flag("--groups", takes="N", type=count(1), help="The assessment's release groups. Default: 1."),
    ),
)
uncertainty = section(
    "Uncertainty",
    flag("--intervals", takes=["profile", "wald", "percentile", "bca"], help="Add intervals, by"),
    flag("--bootstrap", takes="N", type=count(1), help="Refit N redrawn data sets."),
    *named(
        flag(
            "--robust",
            takes=["quasi", "sandwich"],
            help="Allow for extra scatter (the sandwich needs --cluster):",
        ),
        flag("--level", takes="P", callback=fraction, help="Of the intervals. Default: 0.95."),
        SEED,
        flag("--resample", help="Redraw the fish themselves, and not from the fitted model."),
        flag("--cluster", takes="COLUMN", help="The independent groups, for --resample and the sandwich."),
        flag("--scheduler", takes="ADDRESS", help="Fit the replicates on this Dask scheduler's workers."),
        flag("--checkpoint", takes="FOLDER", help="Keep finished replicates here, and resume from them."),
    ),
)
OUTPUT = (
    flag("--report", takes="FILE.html", help="Write one self-contained page."),
    flag("--csv", takes="FILE", help="Write the estimates."),
    flag("--save", takes="FILE.json", help="Keep the result, and beside it any bootstrap, for jaxtag show."),
    flag(
        "--show",
        takes="TABLE[=FILE]",
        many=True,
        help="Print a further table, or write it as CSV: correlations, residuals, effects, profiles, "
        "goodness_of_fit, or one of the model's own.",
    ),
    flag("--plot", takes="FILE", help="Draw the fit, as .png, .svg or .pdf."),
    *named(
        flag("--draw", takes="KIND=FILE", many=True, help="Another kind of plot, as in residuals=r.png."),
        flag("--plot-option", takes="NAME=VALUE", many=True, help="Of the plots, as in by=tagger or page=2."),
        JSON,
        flag("--replicates", takes="FILE", help="Write the replicates of a bootstrap or a study, as CSV."),
        NO_CACHE,
    ),
)
table_output = section("Output", CSV, JSON)
