import re

import api_reference
import cohazard as ch
import pytest
from manual import PAGES, ROOT, run

NUMBER = re.compile(r"(-?\d+\.\d+(?:e-?\d+)?)")
DOCS = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def words_and_numbers(text):
    """Another processor may round a last digit in another way, and so change a frame's widths."""
    pieces = NUMBER.split(re.sub(r"[ ─═]+", " ", text))
    return pieces[::2], [float(own) for own in pieces[1::2]]


@pytest.mark.filterwarnings("ignore:.*'recent_event = yes' has under 5 events")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_runs_and_shows_its_own_output(page):
    (fresh, figures), text = run(page), page.read_text("utf-8")
    (words, numbers), expected = words_and_numbers(text), words_and_numbers(fresh)
    assert words == expected[0], "run make docs"
    assert numbers == pytest.approx(expected[1], rel=1e-4, abs=2e-6)
    assert list(figures) == re.findall(r"images/(.*?\.png)", text)


def test_the_reference_is_current_and_lists_every_public_name():
    for name, text in api_reference.pages().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "run make docs"
    assert set(ch.__all__) - set(" ".join(api_reference.PAGES.values()).split()) <= set(
        vars(ch.errors)
    )


def test_the_first_page_names_every_call():
    text = (ROOT / "docs" / "index.md").read_text("utf-8")
    assert [name for name in ch.__all__ if name.islower() and f"`{name}" not in text] == []


@pytest.mark.parametrize("page", DOCS, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings
            ]
