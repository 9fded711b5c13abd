"""Where the workflow, its profiles and the paper's study are: in the wheel, or in the checkout."""

from pathlib import Path

import mesokin

_PACKAGE = Path(mesokin.__file__).resolve().parent
ROOT = _PACKAGE / "bundle" if (_PACKAGE / "bundle").is_dir() else _PACKAGE.parents[1]
PAPER = ROOT / "config" / "paper.yaml"
PROFILES = ROOT / "profiles"
