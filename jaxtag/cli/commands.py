"""The commands and their flags. Each imports its work only when it runs, so that --help is instant."""

from types import SimpleNamespace
from typing import Any

import click

from jaxtag import __version__
from jaxtag.cli import options
from jaxtag.cli.classic_commands import classic
from jaxtag.cli.help import Command, Group
from jaxtag.cli.options import count, flag, fraction, named, section
from jaxtag.cli.requests import check_request

_FITTING, _SAVED, _FILES = "Fit a model", "Use saved fits", "Data files"


@click.group(cls=Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, "--version", message="%(prog)s %(version)s")
def jaxtag() -> None:
    """Tag shedding, mortality and movement from fish tagging data.

    Start with `jaxtag demo`. Tables are text, workbooks, Parquet or R data. Rates are per year.

    Exit status: 0 a result, 1 no converged result, 2 bad input.
    """


@jaxtag.command(cls=Command, topic=_FITTING, short_help="Fit tag shedding to double-tagged recaptures.")
@click.argument("file")
@section(
    "Data",
    options.JOINING[0],
    options.WHERE,
    *named(options.SHEET, options.JOINING[1], *options.OF_ANY_RECAPTURES, *options.OBSERVING),
)
@options.reading
@section(
    "Model",
    flag("--curve", takes="NAME", type=str.lower, help="The retention curve, as above. Default: constant."),
    *named(
        flag("--knots", takes="A,B,...", help="In years, for piecewise and spline. Default: from the data."),
        flag(
            "--permanent-mark",
            takes="[COLUMN]",
            help="Fish that lost both tags are recognised too: all, or those with yes in this column.",
        ),
        flag("--mortality", takes="FILE", help="Known death rates that depend on the tags carried."),
    ),
)
@options.parameters
@section(
    "Several fits",
    *options.SEVERAL,
    flag("--select", help="Choose among Hampton & Kirkwood's four models."),
    flag("--compare", takes="COLUMN", help="Test whether the levels of a column shed alike."),
    flag("--average", takes="[CURVE,...]", help="Average curves by AIC. Default: constant,gamma,weibull."),
    flag(
        "--search-hazard", takes="COLUMN", help="Choose among rates that are linear in a column and in time."
    ),
    *named(
        flag("--search-tag", takes="A|B", help="Search the rate of this tag only."),
        flag("--alpha", takes="P", callback=fraction, help="The level of their tests. Default: 0.05."),
        flag("--period", takes="COLUMN|A,B,...", help="Classes of time, for --compare and --show observed."),
    ),
)
@section(
    "Simulation",
    options.STUDY,
    flag("--plan", help="Find how many recaptures give the precision of --cv or --se."),
    *named(
        flag("--cv", takes="[NAME=]X", many=True, help="The wanted CV, of each rate unless named."),
        flag("--se", takes="[NAME=]X", many=True, help="The wanted SE, likewise."),
        flag("--simulate", takes="[N]", help="Draw one table of recaptures, of N fish or of the file's own."),
        *options.TRUTH,
    ),
)
@options.predictions
@options.uncertainty
@section("Output", *options.OUTPUT)
def shedding(**given: Any) -> int:
    """Fit tag shedding to FILE, the recaptures of double-tagged fish.

    FILE has a time at liberty (years, days, or release_date and recapture_date) and what each fish still
    carried (tags; tag_a and tag_b; or the counts both and one).

    The curves are constant, gamma (with heterogeneity), linear (with slope), weibull (with shape), and
    piecewise and spline (with knots). The other parameters are rate and initial_retention; dependence,
    reporting_a and reporting_b, which are 1 unless set; and double_loss, which is 0 unless set.

    The tables for --show are shedding, retention, hazard, observed, by_year and equivalent_rate.

    \b
    jaxtag shedding fish.csv --curve gamma --each experiment
    jaxtag shedding back.csv --releases tagged.csv --on fish --set rate=tagger --report fit.html
    """
    check_request(request := SimpleNamespace(**given))
    from jaxtag.cli.analysis import analyse
    from jaxtag.cli.building import shedding_model

    return analyse(shedding_model, request)


@jaxtag.command(
    cls=Command, topic=_FITTING, short_help="Fit mortality, catchability and movement to returns."
)
@section(
    "Data",
    flag("--releases", takes="FILE", help="release_area and released, for each cohort."),
    flag("--returns", takes="FILE", help="By cohort, period and area; a matrix; or by fish."),
    flag("--effort", takes="FILE", help="period, area, and effort or catch."),
    options.FROM,
    options.PERIODS,
    *named(
        flag("--seeding", takes="FILE", help="seeded and returned, by the columns that reporting varies by.")
    ),
)
@options.reading
@section(
    "Shedding",
    flag(
        "--shedding",
        takes="[AREA=]SOURCE",
        many=True,
        help="A known curve, 'gamma(rate=0.78, heterogeneity=3.8)'; none; a saved fit, taken as known; "
        "or a file of recaptures, estimated jointly.",
    ),
    *named(
        flag("--shedding-curve", takes="[AREA=]NAME", many=True, help="The curve for a file of recaptures."),
        *options.OF_ANY_RECAPTURES,
        options.TAGS,
    ),
)
@section(
    "Model",
    flag("--route", takes="FROM:TO", many=True, help="Or none. Default: from each release area."),
    flag("--mixing", takes="N", type=int, help="Periods after release that are not fitted."),
    *named(
        flag(
            "--mixing-rule",
            takes=["proportional", "exact", "unadjusted", "fished"],
            default="proportional",
            help="How the fish caught in those periods leave their cohort:",
        ),
        flag(
            "--family",
            takes=[
                *("multinomial", "poisson", "negative_binomial", "negative_binomial_linear"),
                *("dirichlet_multinomial", "conditional"),
            ],
            default="multinomial",
            help="The returns are",
        ),
        flag(
            "--solver", takes=["expm", "decoupled", "hampton1991"], default="expm", help="Solve movement by"
        ),
        flag("--moves", takes=["continuous", "start", "end"], default="continuous", help="Movement is"),
        options.GROWTH,
        flag("--selectivity", takes=["logistic", "dome"], help="By length with --growth, and else by age:"),
        flag("--max-periods", takes="N", type=int, help="Follow each cohort for at most N periods."),
        flag("--pool-late", help="Fit the returns after --max-periods, as one sum for each fishery."),
        options.LAST_PERIOD,
        flag("--max-age", takes="YEARS", type=int, help="The plus group, for parameters that vary by age."),
    ),
)
@options.parameters
@section("Several fits", *options.SEVERAL, options.STUDY, *named(*options.TRUTH))
@options.uncertainty
@section("Output", *options.OUTPUT, *named(options.BY))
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


@jaxtag.command(cls=Command, topic=_SAVED, short_help="Print, plot or report saved fits again.")
@click.argument("files", metavar="FILE [BOOTSTRAP]...", nargs=-1, required=True)
@section("Output", *options.OUTPUT, *named(options.BY))
@options.uncertainty
@options.predictions
def show(**given: Any) -> int:
    """Show what --save wrote, with no refit: a fit, several fits, a bootstrap or a study.

    FILE may be the folder of a checkpoint too. After a file of several fits, name their bootstraps.

    \b
    jaxtag show fit.bootstrap.json --intervals bca --report fit.html
    """
    from jaxtag.cli import saved

    return saved.show(SimpleNamespace(**given))


@jaxtag.command(cls=Command, topic=_SAVED, short_help="Rank saved fits of the same data by AIC.")
@click.argument("files", metavar="FIT.json...", nargs=-1, required=True)
@section(
    "Options",
    flag("--criterion", takes=["aic", "aicc", "qaic"], default="aic", help="Rank by"),
    flag("--c-hat", takes="X", callback=fraction, help="For QAIC. Default: that of the largest model."),
)
@section("Output", options.CSV, options.JSON, options.NO_CACHE)
def aic(**given: Any) -> int:
    """Rank saved fits of the same data by an information criterion, and give their weights."""
    from jaxtag.cli import answers, saved

    return answers.answer(saved.aic, SimpleNamespace(**given))


@jaxtag.command("lr-test", cls=Command, topic=_SAVED, short_help="Test a saved fit against a larger model's.")
@click.argument("files", metavar="NULL.json ALTERNATIVE.json", nargs=2)
@section(
    "Options",
    flag("--chi-square", help="Make no allowance for a null model that lies on a bound."),
    flag(
        "--bootstrap", takes="N", type=count(1), help="Take the p-value from N data sets drawn from the null."
    ),
    options.SEED,
)
@section("Output", options.CSV, options.JSON, options.NO_CACHE)
def lr_test(**given: Any) -> int:
    """Test a model against a larger one, by the likelihood ratio of their saved fits."""
    from jaxtag.cli import answers, saved

    return answers.answer(saved.lr_test, SimpleNamespace(**given))


jaxtag.add_command(classic)


@jaxtag.command(cls=Command, topic=Group.topic, short_help="Simulate a tagging programme, fish by fish.")
@section(
    "Design",
    flag("--releases", takes="FILE", required=True, help="As for jaxtag returns."),
    flag("--effort", takes="FILE", help="Likewise. Without it, give --last-period."),
    *named(options.PERIODS, options.LAST_PERIOD, options.TAGS, options.COLUMN),
)
@section(
    "Truth",
    flag(
        "--set", takes="NAME=NUMBER", many=True, help="A value for all, or for one: 'catchability[NSW]=0.2'."
    ),
    flag("--shedding", takes="[AREA=]SOURCE", many=True, help="A known curve, or a saved fit."),
    *named(options.GROWTH),
)
@section(
    "Output",
    flag("--csv", takes="FILE", help="Write a row for each fish returned."),
    flag("--repeat", takes="N", type=count(1), help="Simulate N programmes, in a column replicate."),
    options.SEED,
    options.JSON,
)
def simulate(**given: Any) -> int:
    """Follow each fish in continuous time, until it dies, is caught or outlives the programme.

    --set must give mortality and catchability. It may give movement, reporting and tagging_survival.

    \b
    jaxtag simulate --releases out.csv --last-period 9 --set mortality=0.2 --set catchability=0.3 --csv f.csv
    """
    from jaxtag.cli import answers, simulating

    return answers.answer(simulating.simulate, SimpleNamespace(**given))


@jaxtag.command(cls=Command, topic=_FILES, short_help="Show how a file is understood, and list its faults.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@section(
    "Data",
    options.SHEET,
    flag(
        "--kind",
        takes=["recaptures", "release_sheet", "releases", "returns", "effort"],
        help="Where the columns do not show it:",
    ),
    *options.JOINING,
    *options.OF_ANY_RECAPTURES,
    *options.OBSERVING,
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


@jaxtag.command(
    cls=Command, topic=_FILES, short_help="Write a programme's tags in another package's format, or as CSV."
)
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


@jaxtag.command(
    cls=Command, topic=_FITTING, short_help="Fit the published southern bluefin tuna data. Needs no file."
)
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
