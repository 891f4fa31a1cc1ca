"""`python -m gtp` is the `gtp` command."""

from gtp.cli import run

if __name__ == "__main__":
    run()
