"""The commands and their flags. Each imports its work only when it runs, so that --help is instant."""

from types import SimpleNamespace
from typing import Any

import click

from jaxtag import __version__
from jaxtag.cli import options
from jaxtag.cli.options import Command, count, flag, section
from jaxtag.cli.requests import check_request


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, "--version", message="%(prog)s %(version)s")
def jaxtag() -> None:
    """Tag shedding, mortality and movement from fish tagging data.

    Start with `jaxtag demo`. Tables are text, workbooks, Parquet or R data. Rates are per year.

    Exit status: 0 a result, 1 no converged result, 2 bad input.
    """


@jaxtag.command(cls=Command, short_help="Fit tag shedding to the recaptures of double-tagged fish.")
@click.argument("file")
@section(
    "Data",
    options.SHEET,
    *options.RECAPTURES,
    flag("--where", takes="COLUMN=A,B,...", many=True, help="Use only the fish with these values."),
)
@options.reading
@section(
    "Model",
    flag("--curve", takes="NAME", type=str.lower, help="The retention curve, as above. Default: constant."),
    flag("--knots", takes="A,B,...", help="In years, for piecewise and spline. Default: from the data."),
    flag(
        "--permanent-mark",
        takes="[COLUMN]",
        is_flag=False,
        flag_value="",
        help="Fish that lost both tags are recognised too: all, or those with yes in this column.",
    ),
)
@options.parameters
@section(
    "Several fits",
    *options.SEVERAL,
    flag("--select", help="Choose among Hampton & Kirkwood's four models, and report the chosen one."),
    flag("--compare", takes="COLUMN", help="Test whether the levels of a column shed alike."),
)
@section(
    "Export",
    flag(
        "--export", takes="FORMAT[=FILE]", help="The shedding as input to ss3, mfcl or casal2, on its scale."
    ),
    flag("--tags", takes="1|2|A|B", help="The tags on the assessment's fish. Default: 1."),
    flag("--horizon", takes="YEARS", help="Match the curves up to this time. Default: the last recapture."),
    flag("--period-length", takes="YEARS", help="The period of the mfcl model. Default: 0.25."),
    flag("--groups", takes="N", type=count(1), help="The assessment's release groups. Default: 1."),
    flag("--at", takes="COLUMN=VALUE", many=True, help="The covariates of its fish."),
)
@options.uncertainty
@options.output
def shedding(**given: Any) -> int:
    """Fit tag shedding to FILE, the recaptures of double-tagged fish.

    FILE has a time at liberty (years, days, or release_date and recapture_date) and what each fish still
    carried (tags; tag_a and tag_b; or the counts both and one).

    The curves are constant, gamma (with heterogeneity), linear (with slope), weibull (with shape), and
    piecewise and spline (with knots). The other parameters are rate and initial_retention; dependence,
    reporting_a and reporting_b, which are 1 unless set; and double_loss, which is 0 unless set.

    The tables for --show are shedding, retention, hazard, observed, and by_year (for an assessment).

    \b
    jaxtag shedding fish.csv --curve gamma --each experiment
    jaxtag shedding back.csv --releases tagged.csv --on fish --set rate=tagger --report fit.html
    """
    check_request(request := SimpleNamespace(**given))
    from jaxtag.cli.analysis import analyse
    from jaxtag.cli.building import shedding_model

    return analyse(shedding_model, request)


@jaxtag.command(cls=Command, short_help="Fit mortality, catchability and movement to tag returns.")
@section(
    "Data",
    options.FROM,
    flag("--releases", takes="FILE", help="release_area and released, for each cohort."),
    flag("--returns", takes="FILE", help="By cohort, period and area; a matrix; or by fish."),
    flag("--effort", takes="FILE", help="period, area, and effort or catch."),
    flag("--seeding", takes="FILE", help="seeded and returned, by the columns that reporting varies by."),
    flag(
        "--period-length",
        takes="YEARS",
        default="1",
        help="As in 1 (default), 0.25 or 1/12; or by period, as in 0=1/3,1=2/3.",
    ),
)
@options.reading
@section(
    "Model",
    flag(
        "--shedding",
        takes="[AREA=]SOURCE",
        many=True,
        help="A known curve, 'gamma(rate=0.78, heterogeneity=3.8)'; none; a saved fit, taken as known; "
        "or a file of recaptures, estimated jointly.",
    ),
    flag("--shedding-curve", takes="[AREA=]NAME", many=True, help="The curve for a file of recaptures."),
    *options.OF_ANY_RECAPTURES,
    flag("--tags", takes="2|1|A|B", default="2", help="The tags put on each fish. Default: 2."),
    flag("--route", takes="FROM:TO", many=True, help="Or none. Default: from each release area."),
    flag(
        "--family",
        takes=[
            *("multinomial", "poisson", "negative_binomial", "negative_binomial_linear"),
            *("dirichlet_multinomial", "conditional"),
        ],
        default="multinomial",
        help="The returns are",
    ),
    flag("--solver", takes=["expm", "decoupled", "hampton1991"], default="expm", help="Solve movement by"),
    flag(
        "--moves", takes=["continuous", "start", "end"], default="continuous", help="Movement in a period is"
    ),
    flag(
        "--growth", takes="linf=L,k=K", help="Von Bertalanffy growth from release_length, which gives length."
    ),
    flag("--selectivity", takes=["logistic", "dome"], help="By length with --growth, and else by age:"),
    flag("--mixing", takes="N", type=int, help="Periods after release that are not fitted."),
    flag(
        "--mixing-rule",
        takes=["proportional", "exact", "unadjusted", "fished"],
        default="proportional",
        help="How the fish caught in those periods leave their cohort:",
    ),
    flag("--max-periods", takes="N", type=int, help="Follow each cohort for at most N periods."),
    flag("--pool-late", help="Fit the returns after --max-periods, as one sum for each fishery."),
    flag("--last-period", takes="PERIOD", type=int, help="End the follow-up here."),
    flag("--max-age", takes="YEARS", type=int, help="The plus group, for parameters that vary by age."),
)
@options.parameters
@section("Several fits", *options.SEVERAL)
@options.uncertainty
@options.output
def returns(**given: Any) -> int:
    """Fit natural mortality, catchability and movement to the returns of tagged cohorts.

    The parameters are mortality; catchability, by fishery unless set; movement, by route; reporting and
    tagging_survival, which are 1 unless set; dispersion, for the overdispersed families; and selectivity_50
    and selectivity_95. Those of shedding that is estimated jointly are named as in shedding.rate or
    'shedding[NSW].rate', and --set gives its knots, total_mortality, fish and permanent_mark in the same way.

    The tables for --show are returns (observed and expected), fishing, population, survival, exploitation,
    recovery, selectivity, and each parameter.

    \b
    jaxtag returns --releases out.csv --returns back.csv --effort catch.csv --sweep reporting=1,0.8
    jaxtag returns --releases out.csv --returns back.csv --set catchability=period --set reporting=0.18
    jaxtag returns --from skj.tag --from skj.frq --from skj.ini --report out.html
    """
    check_request(request := SimpleNamespace(**given))
    from jaxtag.cli.analysis import analyse
    from jaxtag.cli.building import returns_model

    return analyse(returns_model, request)


@jaxtag.command(cls=Command, short_help="Show how a file is understood, and list its faults.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@section(
    "Data",
    options.SHEET,
    flag(
        "--kind",
        takes=["recaptures", "release_sheet", "releases", "returns", "effort"],
        help="Where the columns do not show it:",
    ),
    *options.RECAPTURES,
    options.PERIOD_LENGTH,
)
@section("Reading", *options.READING)
@section("Output", options.JSON)
def check(**given: Any) -> int:
    """Show how each FILE, or each sheet of a workbook, is understood, and list its faults.

    The releases, returns and effort of one programme are also compared with each other. The files
    of Stock Synthesis, MULTIFAN-CL, Casal2 or MARK are read together, with their totals and settings.
    Nothing is fitted. The exit status is 2 if there is a fault.
    """
    from jaxtag.cli.checking import check_files

    return check_files(SimpleNamespace(**given))


@jaxtag.command(cls=Command, short_help="Write a programme's tags in another package's format, or as CSV.")
@click.argument("files", metavar="FILE...", nargs=-1)
@section(
    "Options",
    options.FROM,
    flag("--to", takes=["csv", "ss3", "mfcl", "mark"], default="csv", help="The format to write:"),
    flag("--out", takes="PATH", required=True, help="The file to write, or for csv the folder."),
)
@section("Reading tables", flag("--period-length", takes="YEARS", help="Default: 1."), *options.READING)
def convert(**given: Any) -> int:
    """Convert the files of one assessment, or tables of releases, returns and effort.

    Stock Synthesis, MULTIFAN-CL, Casal2 and MARK can be read. ss3 is the tag section of a data file, mfcl is
    a .tag file, and mark is a recovery matrix.

    \b
    jaxtag convert skj.tag skj.frq skj.ini --out tables
    jaxtag convert releases.csv returns.csv --period-length 1/4 --to ss3 --out tags.ss
    """
    from jaxtag.cli import converting

    return converting.convert(SimpleNamespace(**given))


@jaxtag.command(cls=Command, short_help="Fit the published southern bluefin tuna data. Needs no file.")
@section(
    "Options",
    flag("--bootstrap", takes="N", type=count(0), default=2000, help="Replicates. Default: 2000."),
    flag("--files", takes="FOLDER", help="Fit nothing: write the demo's tables and a workbook to try."),
    options.NO_CACHE,
)
def demo(bootstrap: int, files: str | None, no_cache: bool) -> int:
    """Fit the southern bluefin tuna data of two papers, and show their estimates beside ours."""
    from jaxtag.cli import demo

    return demo.run(bootstrap, no_cache) if files is None else demo.write_files(files)
