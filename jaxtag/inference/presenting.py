"""Shows a `Fit` or `Fits`: as text, as a notebook's table, as plots, as CSV and as a page."""

from jaxtag.inference import presenting_summary
from jaxtag.inference.fit import Fit
from jaxtag.inference.fits import Fits
from jaxtag.report import text
from jaxtag.report.document import Section


def _sections(result: Fit | Fits) -> list[Section]:
    return (
        presenting_summary.of_fit(result) if isinstance(result, Fit) else presenting_summary.of_fits(result)
    )


def summary(result: Fit | Fits) -> str:
    return text.document(_sections(result))
