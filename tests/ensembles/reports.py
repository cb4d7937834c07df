"""Looking into reports: a store as the sections see it, and a page as a browser would."""

import base64
import io
import re
from html.parser import HTMLParser

import polars as pl

from ecosweep.report.blocks import FigureBlock, Text, WarningBlock, unfolded
from ecosweep.report.view import View
from tests.commands import invoke


def view_of(results, **where):
    return View(results._reader, results._reader.sweep.where(where))


def blocks(module, view, kind, *, draw=True):
    """The findings and blocks of one kind, folded or not. Figures are drawn, which may fail."""
    found = [b for s in module.sections(view) for b in (*s.findings, *unfolded(s.blocks))]
    found = [block for block in found if isinstance(block, kind)]
    for block in found:
        if draw and isinstance(block, FigureBlock):
            block.figure.savefig(io.BytesIO(), dpi=20)
    return found


def words(module, view):
    return " ".join(block.text for block in blocks(module, view, (Text, WarningBlock)))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.text, self.tags, self.addresses, self.downloads = text, set(), [], {}
        self.titles = re.findall(r"<h2>(.*?)</h2>", text)
        self.opening = text.partition("<nav>")[0].partition("<main>")[2]
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.tags.add(tag)
        self.addresses += [given[name] for name in ("src", "srcset", "href") if name in given]
        if "download" in given:
            data = base64.b64decode(given["href"].partition(",")[2])
            self.downloads.setdefault(given["download"].rpartition(".")[2], []).append(data)

    @property
    def main_numbers(self):
        return pl.read_csv(self.downloads["csv"][0])


def report(store, *options):
    """The page, and what the command printed."""
    path = store.with_suffix(".html")
    done = invoke("report", store, *options, "-o", path)
    assert done.exit_code == 0, done.stderr
    assert str(path) in done.stdout
    return Page(path.read_text(encoding="utf-8")), done.stdout
