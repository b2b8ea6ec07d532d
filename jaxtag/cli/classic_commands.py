"""The commands of `jaxtag classic`, and their flags."""

import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import click

from jaxtag.cli import options
from jaxtag.cli.help import Command, Group
from jaxtag.cli.options import flag, fraction, named, section
from jaxtag.errors import DataError

_BY = flag("--by", takes="COLUMN", many=True, help="Keep the levels of a column apart.")
_GROUPS = flag("--by", takes="COLUMN", required=True, help="The column of the groups.")
_PERIOD = flag("--period", takes="COLUMN|A,B,...", help="A column, or breaks in years. Default: whole years.")
_DAYS = flag(
    "--days-per-year", takes="N", default="365.25", callback=fraction, help="Of the rate. Default: 365.25."
)
_RELEASED = flag("--released", takes="GROUP=N", many=True, required=True, help="The fish released.")
_CURVE = "A curve, as in 'constant(rate=0.17)', or a saved fit."
_RECAPTURES = (
    click.argument("file"),
    section("Data", options.WHERE, *named(options.SHEET, *options.JOINING, *options.OF_ANY_RECAPTURES)),
    options.reading,
)


@click.group(cls=Group, short_help="HSH, and the other estimators that are not likelihood fits.")
def classic() -> None:
    """The methods of the tagging papers that are not likelihood fits. Rates are per year.

    Use them to compare with older work, or as a check that assumes little.
    """


def _command(name: str, topic: str, *flags: tuple, data: tuple = _RECAPTURES) -> Callable:
    """The decorated function gives the help, and the name of the work in `estimators`."""

    def register(stub: Callable) -> Callable:
        def run(**given: Any) -> int:
            from jaxtag.cli import answers, estimators, wording

            try:
                return answers.answer(getattr(estimators, stub.__name__), SimpleNamespace(**given))
            except DataError as error:
                raise DataError(wording.with_leading_flag(error, given)) from None

        for decorate in reversed([section("Method", *flags), *data, options.table_output]):
            decorate(run)
        text = inspect.cleandoc(stub.__doc__ or "")
        return classic.command(name, cls=Command, topic=topic, help=text, short_help=text.split("\n")[0])(run)

    return register


@_command(
    "hsh",
    "Mortality",
    flag("--released", takes="[COHORT=]N", many=True, required=True, help="The fish released."),
    flag("--by", takes="COLUMN", help="The column of the cohorts, to pool several."),
    flag("--shedding", takes="[COHORT=]SOURCE", many=True, help=f"{_CURVE} Default: none."),
    flag("--tags", takes="[COHORT=]2|1|A|B", many=True, help="The tags put on each fish. Default: 2."),
    flag("--reporting", takes="[COHORT=]P", many=True, help="The reporting rate. Default: 1."),
    flag("--tagging-survival", takes="[COHORT=]P", many=True, help="The survival of tagging. Default: 1."),
)
def hsh() -> None:
    """Natural mortality from a completed experiment (Hearn, Sandland & Hampton 1987).

    FILE has a row for each fish returned, with its exact time at liberty.

    \b
    jaxtag classic hsh returned.csv --released 9513 --shedding 'constant(rate=0.17)'
    """


@_command(
    "kirkwood",
    "Shedding",
    flag("--curve", takes=["constant", "gamma", "linear", "weibull"], default="constant", help="The curve:"),
    flag("--initial-retention", takes="P", callback=fraction, help="A known value. Default: estimated."),
    flag("--period", takes="A,B,...", help="The breaks, in years. Default: 0,1,2,3,4,5,10,20 and so on."),
)
def kirkwood() -> None:
    """A retention curve by grouped least squares (Kirkwood 1981).

    FILE has the recaptures of double-tagged fish, as for jaxtag shedding.
    """


@_command("chapman", "Shedding", _BY, _PERIOD)
def chapman() -> None:
    """Retention in each period, with no curve assumed.

    FILE has the recaptures of double-tagged fish, as for jaxtag shedding.
    """


@_command(
    "shedding-regression",
    "Shedding",
    *(_BY, _PERIOD, _DAYS),
    flag("--weighted", help="Weight each period by its recaptures."),
)
def shedding_regression() -> None:
    """The regression of log retention on time (Baglin et al. 1980).

    FILE has the recaptures of double-tagged fish, as for jaxtag shedding.
    """


@_command("two-period-estimates", "Shedding", _BY, _PERIOD, _DAYS)
def two_period_estimates() -> None:
    """The shedding rate between successive periods (Baglin et al. 1980).

    FILE has the recaptures of double-tagged fish, as for jaxtag shedding.
    """


@_command("return-rate-tests", "Comparing groups", _GROUPS, _RELEASED, _PERIOD)
def return_rate_tests() -> None:
    """Chi-square tests of the return rates in each period (Baglin et al. 1980).

    FILE has the recaptures of double-tagged fish, as for jaxtag shedding.
    """


@_command("return-pattern-test", "Comparing groups", _GROUPS, _RELEASED, _PERIOD)
def return_pattern_test() -> None:
    """A chi-square test of the whole patterns of return (Baglin et al. 1980).

    FILE has the recaptures of double-tagged fish, as for jaxtag shedding.
    """


@_command(
    "recovery-test",
    "Comparing groups",
    _GROUPS,
    data=(click.argument("file"), section("Reading", options.COLUMN, options.SHEET, *options.OF_TEXT)),
)
def recovery_test() -> None:
    """A chi-square test of the shares recovered (Hearn et al. 1991).

    FILE has the column of the groups, released, recovered (after mixing), and perhaps during_mixing.
    """


@_command(
    "corrected-recaptures",
    "The bias from pooling",
    _GROUPS,
    flag("--shedding", takes="GROUP=SOURCE", many=True, required=True, help=_CURVE),
    flag("--pooled", takes="SOURCE", required=True, help="The same, for all the groups together."),
    _PERIOD,
)
def corrected_recaptures() -> None:
    """Recaptures corrected for fish that lost both tags (Hearn et al. 1991).

    FILE has the recaptures of double-tagged fish. To fit the curves as well, use jaxtag shedding --compare.
    """


@_command(
    "pooling-bias",
    "The bias from pooling",
    flag("--retention", takes="GROUP=P", many=True, required=True, help="The chance that a tag is still on."),
    _RELEASED,
    data=(),
)
def pooling_bias() -> None:
    """The bias from pooling groups of known retention (Hearn et al. 1991).

    \b
    jaxtag classic pooling-bias --retention A=0.9 --retention B=0.3 --released A=250 --released B=750
    """
