"""mesokin as users get it: installed, with no checkout, in an awkward folder."""

import os
import re
import shutil
import sys
import sysconfig
from pathlib import Path

import pytest
from support import ROOT, command

pytestmark = pytest.mark.system


# Without this capability root obeys file permissions like anyone else.
BASH = ["setpriv", "--bounding-set", "-dac_override"] * (os.geteuid() == 0) + ["bash"]


def shell(line, folder, status=0, **environment):
    return command(
        "-ec", line, program=BASH, status=status, cwd=folder, env=os.environ | environment
    )


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_read_only_install_works_with_the_checkout_deleted(tmp_path, source):
    home, clone = tmp_path / "mes données à moi", tmp_path / "clone"
    command("clone", "--quiet", ROOT, clone, program=["git"])
    command("-m", "venv", home / "env", program=[sys.executable])
    pip, pins = [home / "env/bin/python", "-m", "pip"], ("--constraint", ROOT / "constraints.txt")
    if source == "wheel":
        command("wheel", "--no-deps", "--wheel-dir", tmp_path, clone, program=pip)
        command("install", "--no-compile", *pins, *tmp_path.glob("*.whl"), program=pip)
    else:
        # The wheel shows that the dependencies suffice; borrowing them here saves minutes.
        command("install", "--no-deps", f"git+{clone.as_uri()}", program=pip)
        (packages,) = home.glob("env/lib/*/site-packages")
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    shutil.rmtree(clone)
    (tmp_path / "home").mkdir()
    shell("chmod -R a-w env ../home", home)
    for folder in ("env", "../home"):
        shell(f"touch {folder}/file", home, status=1)
    nowhere = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": ""}
    line = "mesokin init 'essai n°1' && mesokin run 'essai n°1/study.yaml' --out 'résultats 1'"
    shell(line, home, PATH=f"{home / 'env/bin'}:{os.defpath}", PYTHONPATH="", **nowhere)
    assert (home / "résultats 1" / "report.html").exists()


@pytest.mark.parametrize("page", ["README.md", "docs/guide/tutorial.md", "docs/guide/python.md"])
def test_the_documented_commands_run(tmp_path, page):
    """Installing and the make targets are covered above, in test_paper.py and by CI itself."""
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.S)
    path, ran = f"{Path(sys.executable).parent}:{os.environ['PATH']}", 0
    (tmp_path / "config").symlink_to(ROOT / "config")
    for language, text in blocks:
        if language == "python":
            ran += 1
            command("-c", text, program=[sys.executable], cwd=tmp_path)
        for line in re.findall(r"^mesokin .*", text, re.M):
            ran += bool(shell(line, tmp_path, PATH=path) is not None)
    assert ran
