"""Runs the manual's examples. Shell blocks install things or start servers, and have own tests."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
EXAMPLES = {page: BLOCK.findall(page.read_text(encoding="utf-8")) for page in PAGES}


def shape(line):
    """Its words, without those that depend on the draws."""
    if line.endswith("no_exact"):
        return line.split()[:2]
    return re.sub(r"\S+ ± \S+", "", line).split()


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLES[page]], ids=lambda p: p.name)
def test_examples_run_and_print_what_is_shown(page, command, tmp_path):
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    script = []
    for language, text in EXAMPLES[page]:
        assert language in ("yaml", "console", "python", "toml", "sh")
        if language == "yaml":
            named = re.match(r"# (\S+\.yaml)\n", text)
            path = Path(named[1] if named else "example.yaml")
            path.write_text(text, encoding="utf-8")
            assert command("run", path, "--episodes", 200, "--no-report")[0] == 0
        elif language == "console":
            for session in text.split("$ testroll ")[1:]:
                arguments, *shown = session.splitlines()
                status, out, errors = command(*shlex.split(arguments))
                printed = [shape(line) for line in (out + errors).splitlines()]
                assert status == 0, errors
                assert [line for line in shown if shape(line) not in printed] == []
        elif language == "python":
            script.append(text)
        elif language == "toml":
            assert tomllib.loads(text)
    if script:
        Path("example.py").write_text("\n".join(script), encoding="utf-8")
        done = subprocess.run([sys.executable, "example.py"], capture_output=True, check=False)
        assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        text = (page.parent / (target or page.name)).read_text("utf-8", "replace")
        headings = re.findall(r"^#+ (.*)", text.lower(), re.MULTILINE)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings
        ]
