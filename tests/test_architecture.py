"""Imports run one way, and the public surface stays as promised."""

import ast
import subprocess
import sys

import testroll
from support import ROOT

PACKAGE = ROOT / "sim" / "testroll"
LAYERS = [
    *("_version", "_limits", "_errors", "_arrays", "_fingerprint", "_format", "_terminal"),
    *("inputs", "data"),
    *("outcomes", "populations", "designs", "engine", "exact", "rules", "scenario", "runs"),
    *("results", "report", "_job", "planning", "_api", "app", "cli", "__init__", "__main__"),
]


def imports():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "testroll":
                for name in node.names:
                    yield layer, f"{node.module}.{name.name}".split(".")[1]


def test_a_layer_imports_only_those_below_it():
    assert {(a, b) for a, b in imports() if LAYERS.index(b) > LAYERS.index(a)} == set()


def test_the_simulator_does_not_import_the_exact_engine():
    assert ("engine", "exact") not in set(imports())


def test_only_the_promised_names_are_public():
    assert set(testroll.__all__) == {
        *(
            "fit",
            "plan",
            "decide",
            "run",
            "design",
            "load_run",
            "register_rule",
            "register_policy",
            "exact",
        ),
        *("InputError", "RunError", "__version__"),
    }
    assert all(getattr(testroll, name) for name in testroll.__all__)
    assert [path for path in PACKAGE.rglob("*.py") if not path.name.startswith("_")] == []


def test_help_and_design_leave_the_heavy_libraries_alone():
    check = (
        "import sys, testroll.cli._app; assert 'numpy' not in sys.modules;"
        "import testroll.cli._design_view;"
        "assert not {'pandas', 'matplotlib', 'scipy.stats'} & sys.modules.keys()"
    )
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
