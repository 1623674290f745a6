"""Runs a command of the manual in the page's own process, which saves importing the libraries again."""

from metasizer.cli import main


def run(words):
    try:
        main(words)
    except SystemExit as stop:
        if stop.code:
            raise
