"""A real browser for the tests of pages."""

import pytest
from playwright.sync_api import sync_playwright
from support import PATIENCE, require

# Not by get_model_by_name, which for a while also finds the charts that have been replaced.
_COLUMN = """([name, key]) => {
  const models = (window.Bokeh?.documents[0]?.roots() ?? []).flatMap(e => [...e.references()]);
  return Array.from(models.find(each => each.name == name)?.data[key] ?? []);
}"""


@pytest.fixture(scope="module")
def browser():
    path = require("chromium")
    with sync_playwright() as playwright:
        # Without a graphics card it would emulate one, which takes a core for each live page.
        plain = ["--disable-gpu", "--disable-software-rasterizer"]
        # One context, whose cache spares each page the loading of Bokeh's scripts.
        yield playwright.chromium.launch(executable_path=path, args=plain).new_context()


@pytest.fixture
def page(browser):
    """Fails its test on any console error, outside request, or script of a user's that ran."""
    page, trouble = browser.new_page(), []
    page.set_default_timeout(1000 * PATIENCE)
    page.on("console", lambda note: note.type == "error" and trouble.append(note.text))
    page.on("pageerror", lambda error: trouble.append(error))
    own = ("http://127.0.0.1:", "file:", "data:", "blob:")
    page.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
    yield page
    assert not any(frame.evaluate("window.hacked") for frame in page.frames)
    page.close()
    assert trouble == []


def column(page, source, key):
    """A column of a named data source."""
    return page.evaluate(_COLUMN, [source, key])


def shows(page, text):
    """Wait until this text, or a match of this pattern, can be seen."""
    page.get_by_text(text).filter(visible=True).first.wait_for()


def hides(page, text):
    """Whether this text is nowhere to be seen."""
    return not page.get_by_text(text).filter(visible=True).count()
