"""Builds the package and uses it as a newcomer would: outside the checkout, with no extras."""

import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def call(*command: object, cwd: Path, status: int = 0) -> str:
    done = subprocess.run(
        [*map(str, command)], cwd=cwd, capture_output=True, text=True, check=False
    )
    if done.returncode != status:
        sys.exit(f"{command} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def check(scratch: Path) -> None:
    call(sys.executable, "-m", "build", "--outdir", scratch, ROOT, cwd=scratch)  # via the sdist
    (wheel,) = scratch.glob("*.whl")
    for needed in ("py.typed", "app/page.css", "app/page.js", "app/answers.html.jinja"):
        if f"testroll/{needed}" not in zipfile.ZipFile(wheel).namelist():
            sys.exit(f"the wheel has no {needed}")
    venv.create(scratch / "env", with_pip=True)
    scripts = scratch / "env" / ("Scripts" if os.name == "nt" else "bin")
    sources = {"wheel": wheel}
    if (ROOT / ".git").exists():
        sources["git"] = f"git+{ROOT.as_uri()}"
    for name, source in sources.items():
        work = scratch / name
        work.mkdir()
        call(scripts / "python", "-m", "pip", "install", "-q", source, cwd=work)
        call(scripts / "testroll", "init", cwd=work)
        call(scripts / "testroll", "run", "scenario.yaml", "--jobs", 2, cwd=work)
        reports = list(work.glob("runs/*/report.html"))
        if not reports:
            sys.exit(f"installed from {name}, testroll run wrote no report")
        parquet = ("episodes", reports[0].parent, "--out", "episodes.parquet")
        if "[parquet]" not in call(scripts / "testroll", *parquet, cwd=work, status=2):
            sys.exit("a missing extra is not named")
        call(scripts / "testroll", "plan", 80_000, "--rate", "4%", "--lift", "10%", cwd=work)
        if "[app]" not in call(scripts / "testroll", "app", cwd=work, status=2):
            sys.exit("the page's missing extra is not named")
        call(scripts / "python", "-m", "pip", "uninstall", "-qy", "testroll", cwd=work)
        print(f"Installed from {name}: testroll init and testroll run give a report.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        check(Path(folder))
