"""Puts a finished run into words, tables, figures and one page. It computes no statistics. Private.

Start at `_page`, which joins the rest. `_answer`, `_checks` and `_tables` also serve the terminal,
so they import no plotting library.
"""

import os
import sys
from contextlib import suppress

# A notebook passes its MPLBACKEND on to commands, and matplotlib cannot be imported where that
# backend is not installed. The report needs none, and the caller keeps one that works.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", "")):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
