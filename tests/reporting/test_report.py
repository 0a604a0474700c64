"""The report: whole, safe with any text, and fit for a narrow screen."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from builders import normsys, spec, write

AWKWARD = '<script>alert("$x_{")</script>' + "w" * 60


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "\n"


@pytest.fixture
def page(run, here):
    own = spec(
        AWKWARD, modifiers=[normsys(AWKWARD)], notes=[AWKWARD], experiment=AWKWARD
    )
    run(
        "report cdms-si",
        write("ws.json", own),
        *["--mass", "9", "--toys", "5", "--workers", "1", "-o", "r.html"],
    )
    return (here / "r.html").read_text("utf-8")


def test_it_holds_everything_and_loads_nothing(page, run, here):
    parsed = Parsed(page)
    best = run("fit cdms-si ws.json --mass 9 --json")
    for words in (
        AWKWARD,
        f"{best['q_pg']:.4g}",
        "arXiv:1409.5446",
        "Stand-in",
        "--toys 5 ",
    ):
        assert words in parsed.text
    assert page.count("<h2>") == 9
    assert "script" not in dict(parsed.tags)
    links = [
        x for _, own in parsed.tags for k, x in own.items() if k in ("src", "href")
    ]
    assert len(links) > 6
    assert all(link.startswith("data:") for link in links)
    assert sorted(path.name for path in here.iterdir()) == ["r.html", "ws.json"]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_it_fits_a_narrow_screen(page, here):
    (here / "frame.html").write_text(
        '<iframe src="r.html" width="360" onload="const d = this.contentDocument;'
        "document.title = [d.documentElement.scrollWidth, "
        '[...d.images].every(i => i.naturalWidth > 0)]"></iframe>'
    )
    flags = "headless disable-gpu disable-quic no-first-run dump-dom"
    flags += " disable-background-networking disable-component-update disable-sync"
    flags += " allow-file-access-from-files"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    line = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={here / 'profile'}",
    ]
    shown = subprocess.run(
        [*line, (here / "frame.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=60,
    )
    width, drawn = re.search("<title>(.*),(.*)</title>", shown.stdout).groups()
    assert int(width) <= 360
    assert drawn == "true"
