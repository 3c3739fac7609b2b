"""What a user gets from a wheel or a git URL."""

import shutil
import subprocess
import sys

import pytest
from helpers import ROOT


def run(*command, **settings):
    return subprocess.run(command, check=True, capture_output=True, text=True, **settings).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(tmp_path, source):
    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info")
    )
    pip, offline = (
        (sys.executable, "-m", "pip"),
        ("--no-deps", "--no-build-isolation", "--no-index"),
    )
    if source == "wheel":
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, copy)
        (what,) = tmp_path.glob("bellman_sssp-*.whl")
    else:
        for step in (
            "init",
            "add .",
            "-c user.name=test -c user.email=test@localhost commit -m copy",
        ):
            run("git", *step.split(), cwd=copy)
        what = f"git+{copy.as_uri()}"
    run(*pip, "install", *offline, "--target", site, what)
    assert {path.name for path in site.iterdir() if "." not in path.name} == {
        "bellman",
        "bellman_kernels",
        "bin",
    }
    for package, folder in (("bellman", ROOT), ("bellman_kernels", ROOT / "kernels")):
        modules = [
            {path.relative_to(top) for path in (top / package).rglob("*.py")}
            for top in (site, folder)
        ]
        assert modules[0] == modules[1]
    assert list(site.rglob("kernels.zip"))
    outside = {"cwd": tmp_path, "env": {"PYTHONPATH": str(site)}}
    assert run(
        sys.executable, "-c", "import bellman; print(bellman.__file__)", **outside
    ).startswith(str(site))
    assert run(site / "bin" / "bellman", "-", input="a b -2\n", **outside).endswith("b\t-2\ta\n")
