"""The flags that several commands share, in the sections that --help shows."""

import os
from collections.abc import Callable
from typing import Any

import click

from jaxtag.cli.values import number
from jaxtag.errors import suggest

Decorator = Callable[[Callable], Callable]


class Flag(click.Option):
    """An option that belongs to a section of the help."""

    def __init__(self, *args: Any, section: str = "Options", **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.section = section

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        record = super().get_help_record(ctx)
        return record and (record[0], self.help or "")  # without click's [1<=x<=1000000000]


class Command(click.Command):
    """A command whose help has sections."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A flag whose value is optional does not take the file that follows it."""
        optional = {
            name for each in self.params if getattr(each, "flag_value", None) == "" for name in each.opts
        }
        before_file = [os.path.exists(os.path.expanduser(arg.partition("#")[0])) for arg in [*args[1:], ""]]
        bare = [
            f"{arg}=" if arg in optional and file else arg
            for arg, file in zip(args, before_file, strict=False)
        ]
        return super().parse_args(ctx, bare)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Other"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


class Choice(click.Choice):
    """Takes any case, and hyphens for underscores, and suggests the nearest choice."""

    def normalize_choice(self, choice: Any, ctx: click.Context | None) -> str:
        return str(choice).lower().replace("-", "_")

    def get_invalid_choice_message(self, value: Any, ctx: click.Context | None) -> str:
        return f"{value!r} is not known. {suggest(value, self.choices)}"


def _fraction(ctx: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    return None if text is None else number(parameter.opts[0], text)


def flag(*names: str, help: str, takes: Any = None, many: bool = False, **more: Any) -> tuple:
    """One flag. `takes` is a list of choices, or the placeholder of a value; without it, a switch."""
    if isinstance(takes, list):
        more |= {"type": Choice(takes), "metavar": "NAME"}
        choices = [f"{name} (default)" if name == more.get("default") else name for name in takes]
        help = f"{help} {', '.join(choices[:-1])} or {choices[-1]}."
    else:
        more |= {"metavar": takes} if takes else {"is_flag": True}
    return names, {"help": f"{help} Repeatable." if many else help, "multiple": many, **more}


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
RECAPTURES = (
    flag("--releases", takes="FILE", help="A release sheet to join, with a row for each fish or batch."),
    flag("--on", takes="COLUMN", many=True, help="The fish's id in both sheets. Default: either tag number."),
    *OF_ANY_RECAPTURES,
    flag(
        "--fish", takes="COLUMN", help="The animal's id, where each row is one of its successive sightings."
    ),
    flag(
        "--total-mortality",
        takes="Z",
        callback=_fraction,
        help="Per year. Integrate over vague times, in place of using their midpoints.",
    ),
)
PERIOD_LENGTH = flag(
    "--period-length", takes="YEARS", default="1", callback=_fraction, help="As in 1 (default), 0.25 or 1/12."
)
READING = (
    flag("--column", takes="OURS=YOURS", many=True, help="Your name for a column, as in days=DAL."),
    flag("--dayfirst/--monthfirst", default=None, help="Whether 03/04/2009 is 3 April or 4 March."),
    flag("--decimal", takes="MARK", help="'.' or ',', where the file does not show which 1,234 has."),
    flag("--encoding", takes="NAME", help="A code page that is not Western European, as in cp1251."),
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

reading = section(
    "Reading",
    *READING,
    flag("--on-bad", takes=["raise", "drop"], default="raise", help="What to do about bad rows:"),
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
    flag("--prior", takes="NAME=PRIOR", many=True, help="As in 'reporting=beta(30, 20)'."),
    flag("--link", takes="NAME=LINK", many=True, help="The scale of a formula: log, logit or identity."),
    flag("--start", takes="NAME=NUMBER", many=True, help="A starting value, for a fit that fails without."),
    flag(
        "--starts",
        takes="N",
        type=count(1, 10_000),
        help="Search from N scattered points, and keep the best.",
    ),
)
SEVERAL = (
    flag("--each", takes="COLUMN", many=True, help="A separate fit for each level of a column."),
    flag("--sweep", takes="NAME=A,B,...", many=True, help="A fit for each known value of a parameter."),
)
uncertainty = section(
    "Uncertainty",
    flag("--intervals", takes=["profile", "wald", "percentile", "bca"], help="Add intervals, by"),
    flag(
        "--robust",
        takes=["quasi", "sandwich"],
        help="Allow for extra scatter (the sandwich needs --cluster):",
    ),
    flag("--level", takes="P", callback=_fraction, help="Of the intervals. Default: 0.95."),
    flag("--bootstrap", takes="N", type=count(1), help="Refit N redrawn data sets."),
    flag("--seed", takes="S", type=click.IntRange(0, 2**62), default=0, help="Of the bootstrap. Default: 0."),
    flag("--resample", help="Redraw the fish themselves, and not from the fitted model."),
    flag("--cluster", takes="COLUMN", help="The independent groups, for --resample and the sandwich."),
    flag("--scheduler", takes="ADDRESS", help="Run the bootstrap on this Dask scheduler's workers."),
    flag("--checkpoint", takes="FOLDER", help="Keep finished replicates here, and resume from them."),
)
output = section(
    "Output",
    JSON,
    flag(
        "--show",
        takes="TABLE[=FILE]",
        many=True,
        help="Print a further table, or write it as CSV: correlations, residuals, effects, "
        "goodness_of_fit, or one of the model's own, named above.",
    ),
    flag("--report", takes="FILE.html", help="Write one self-contained page."),
    flag("--plot", takes="FILE", help="Draw the fit, as .png, .svg or .pdf."),
    flag("--csv", takes="FILE", help="Write the estimates."),
    flag("--replicates", takes="FILE", help="Write the bootstrap's replicates, as CSV."),
    flag("--save", takes="FILE.json", help="Write the fit, for `returns --shedding` and for jaxtag.load."),
    NO_CACHE,
)
