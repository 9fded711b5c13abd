"""Print the share of branches that the tests took, and fail if it is too low.

coverage's own `fail_under` counts lines as well, which flatters the figure.
"""

import json
import sys
from pathlib import Path

from coverage import Coverage

LEAST_PERCENT = 90
REPORT = Path(".coverage/report.json")

measured = Coverage()
measured.combine()
measured.json_report(outfile=str(REPORT))
report = json.loads(REPORT.read_text())

missed = {name: file["summary"]["missing_branches"] for name, file in report["files"].items()}
for name in sorted(missed, key=missed.get, reverse=True)[:10]:
    print(f"{missed[name]:4} branches not taken in {name}")
totals = report["totals"]
branches = 100 * totals["covered_branches"] / totals["num_branches"]
lines = 100 * totals["covered_lines"] / totals["num_statements"]
print(f"Branch coverage: {branches:.1f}% of {totals['num_branches']:,}. Lines: {lines:.1f}%.")
if branches < LEAST_PERCENT:
    sys.exit(f"That is under {LEAST_PERCENT}%: {REPORT} lists the branches")
