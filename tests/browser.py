"""Opens a page in Chromium, with a script of the caller's at its end."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")

_FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking"
_FLAGS += " disable-component-update disable-sync dump-dom"
_FLAGS += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)


def visit(page, script, width=1280):
    """Gives what the script returns, once the page's own has run."""
    copy = page.with_name("visit.html")
    ending = (
        f'<script type="module">document.title = JSON.stringify((() => {{{script}}})())</script>'
    )
    copy.write_text(page.read_text("utf-8") + ending, "utf-8")
    command = [BROWSER, *(f"--{flag}" for flag in _FLAGS.split()), f"--window-size={width},900"]
    command += [f"--user-data-dir={page.parent / 'profile'}", copy.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    return json.loads(unescape(re.search("<title>(.*)</title>", shown)[1]))
