"""What makes a figure hard to read, found from its artists' extents."""

import itertools

import pytest
from matplotlib.text import Text

SMALLEST_FONT = 6
SMALLEST_PANEL = 1.0, 0.6


def shown_texts(figure):
    """Matplotlib keeps tick labels that it does not draw, so this watches a drawing."""
    seen, draw = {}, Text.draw

    def watch(text, renderer):
        if text.get_visible() and text.get_text().strip():
            seen[text] = Text.get_window_extent(text, renderer)
        draw(text, renderer)

    Text.draw = watch
    try:
        figure.draw_without_rendering()
    finally:
        Text.draw = draw
    return seen


def faults(figure):
    texts, page, found = shown_texts(figure), figure.bbox.padded(0.5), []
    for text, box in texts.items():
        if not (page.contains(box.x0, box.y0) and page.contains(box.x1, box.y1)):
            found.append(f"cut: {text.get_text()!r}")
        if text.get_fontsize() < SMALLEST_FONT:
            found.append(f"tiny: {text.get_text()!r}")
    for (one, box), (other, other_box) in itertools.combinations(texts.items(), 2):
        are_slanted = one.get_rotation() == other.get_rotation() and one.get_rotation() % 90
        if box.padded(-0.5).overlaps(other_box.padded(-0.5)) and not are_slanted:
            found.append(f"overlap: {one.get_text()!r} and {other.get_text()!r}")
    for axes in figure.axes:
        if axes.get_label() != "<colorbar>" and any(axes.bbox.size / figure.dpi < SMALLEST_PANEL):
            found.append(f"squeezed: {axes.get_ylabel()!r} is {axes.bbox.size / figure.dpi} inches")
    return found


@pytest.fixture
def unfitted(monkeypatch):
    """For tests of what a figure holds. Fitting its texts takes most of the time."""
    monkeypatch.setattr("l96run.plots.canvas._lay_out", lambda _: None)
    monkeypatch.setattr("l96run.plots.canvas.Canvas._fit_panel", lambda *_: 0)


@pytest.fixture
def blank_pictures(unfitted, monkeypatch):
    """For tests of a page's text."""
    monkeypatch.setattr("l96run.pages.sections.rendered", lambda *_, **__: b"")
