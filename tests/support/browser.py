"""Headless Chromium, kept off the network."""

import os
import shutil

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)


def chromium_command(require, folder):
    """Return the command that prints the DOM of the address that is added to it."""
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    chromium = require(next(filter(None, found), None), "Chromium is not on PATH")
    root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    return [chromium, *FLAGS.split(), *root, f"--user-data-dir={folder / 'profile'}"]
