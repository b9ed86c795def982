"""The command line: it parses arguments and prints results. Start at `_app.py`, the commands."""
