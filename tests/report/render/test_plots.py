import io
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

from jaxtag import DataError, FitWarning
from jaxtag.report.render import diagnostics, overlays, spreads
from jaxtag.report.render.figures import STYLES, finish, panels, write_figure


def test_series_differ_without_their_colour():
    assert len({style.marker for style in STYLES}) == len({style.line for style in STYLES}) == len(STYLES)


def test_only_the_panels_of_the_page_are_computed():
    asked = []

    def panel(at):
        curve = pd.DataFrame({"x": [0.0, 1.0], "y": [0.0, 1.0]})
        return overlays.Panel(str(at), lambda: asked.append(at) or [overlays.Series("", curve)])

    overlay = overlays.Overlay([panel(at) for at in range(26)], "x", "y")
    figure = overlays.draw(overlay, page=2)
    assert asked == [24, 25]
    assert "Panels 25 to 26 of 26" in figure.get_supxlabel()
    with pytest.raises(DataError, match="from 1 to 2"):
        overlays.draw(overlay, page=3)


def test_many_correlations_keep_their_sign_in_grey():
    matrix = pd.DataFrame(np.eye(20))
    matrix.iloc[5, 2] = matrix.iloc[2, 5] = 0.5
    matrix.iloc[9, 0] = matrix.iloc[0, 9] = -0.8
    positive, negative = diagnostics.correlations(matrix).axes[0].collections
    assert (positive.get_offsets().tolist(), negative.get_offsets().tolist()) == ([[2, 4]], [[0, 8]])
    assert negative.get_facecolor().tolist() == [[1, 1, 1, 1]] != positive.get_facecolor().tolist()


def test_a_histogram_counts_the_replicates_that_it_does_not_show():
    draws = pd.DataFrame({"rate": [0, 0, 0, *np.linspace(0.1, 1, 200), 1e9]})
    bounds = pd.DataFrame({"lower": [0], "upper": [np.inf]}, ["rate"])
    (axes,) = spreads.distributions(draws, ["rate"], pd.Series(dtype=float), bounds, []).axes
    assert axes.get_title() == "rate\n3 on a bound, 1 off the axis"
    assert axes.patches[0].get_data().values.sum() == 203


def test_an_endless_interval_ends_in_an_arrow():
    table = pd.DataFrame({"estimate": [1.0, 2], "lower": [0.5, 1], "upper": [2, np.inf], "at_bound": False})
    figure = spreads.estimates({("rate", ""): table}, pd.Index(["a", "b"], name="boat"), "", "interval", [])
    (arrow,) = (line for line in figure.axes[0].lines if line.get_marker() == "^")
    assert list(arrow.get_xdata()) == [1]
    assert 2 < arrow.get_ydata()[0] < np.inf


def test_long_tick_labels_do_not_overlap():
    figure, grid = panels([""] * 12)
    for width, axes in enumerate(grid, 1):
        axes.set_xlim(1.0125e-4, 1.0125e-4 + 2e-7 * width)
    finish(figure).draw_without_rendering()
    for axes in grid:
        boxes = [text.get_window_extent() for text in axes.get_xticklabels()]
        assert len(boxes) >= 2
        assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_a_label_falls_back_to_any_font_that_has_its_characters():
    title = "zone \N{SCRIPT SMALL G}\N{ARC}"  # Of matplotlib's own fonts, DejaVu Sans lacks the second.
    figure = finish(panels([title])[0])
    with warnings.catch_warnings(action="error"):
        figure.axes[0].title.get_window_extent()
    assert len(figure.axes[0].title.get_fontfamily()) > 1


def test_characters_that_no_font_has_draw_one_warning():
    with pytest.warns(FitWarning, match="Install a font") as caught:
        finish(panels(["\N{NUSHU CHARACTER-1B170}\N{CYPRO-MINOAN SIGN CM001}"] * 2)[0]).savefig(io.BytesIO())
    assert len(caught) == 1


def test_a_figure_is_written_in_the_format_of_its_name(tmp_path):
    figure = diagnostics.correlations(pd.DataFrame([[1, 0.5], [0.5, 1]]))
    for name, start in (("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")):
        write_figure(figure, tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    with pytest.raises(DataError, match=".png, .svg, .pdf"):
        write_figure(figure, tmp_path / "a.doc")
