"""Opens a page in Chromium, with no network."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
WIDTHS = "[...document.images].map(image => image.naturalWidth)"
CELLS = "[...document.querySelectorAll('td')].map(cell => cell.innerText)"


def in_browser(page, expression):
    """The value of some JavaScript, in a copy of the page that stands alone."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("no Chromium or Chrome on PATH")
    probe = f"<script>addEventListener('load', () => document.title = JSON.stringify({expression}))</script>"
    (alone := Path("alone.html").absolute()).write_text(Path(page).read_text() + probe)
    flags = f"{FLAGS} --disable-component-update --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    words = [browser, *flags.split(), f"--user-data-dir={alone.with_name('profile')}", alone.as_uri()]
    shown = subprocess.run(words, capture_output=True, text=True, timeout=120).stdout
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", shown)[1]))
