"""How many published models are affected once their laws are unpacked, and what the laws say.

    python verification/unpacked_survey.py make ARCHIVE FOLDER [--most-species N] [--max-events N]
    mesokin run FOLDER/study.yaml --out FOLDER/out
    python verification/unpacked_survey.py count FOLDER

ARCHIVE is a tar file with one SBML file a model. `make` writes FOLDER/study.yaml, an ordinary
study of the steady state of each model that has a law unpacked: at 1 fL and at 0.01 fL, as
published and unpacked. `count` reads its tables, prints the counts, and writes FOLDER/verdicts.csv
and FOLDER/unpacked_survey.png.
"""

import argparse
import json
import math
import re
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd
import yaml
from common import figure, point_of, print_table
from published_verdicts import extracted

import mesokin
from mesokin.figures.style import COLOURS
from mesokin.pipeline.planning.tasks import simulations
from mesokin.quantities import AVOGADRO
from mesokin.study.points import THRESHOLD
from mesokin.tables.answers import as_answered
from mesokin.tables.parts import Parts
from mesokin.tables.undecided import reasons
from mesokin.tables.verdicts import ANSWER, PERCENT, point_verdicts, row_verdicts

VOLUMES, FORMS = ("1 fL", "0.01 fL"), ("published", "unpacked")
OUTCOMES = {
    "affected": COLOURS[1],
    "not affected": COLOURS[5],
    "no verdict": "#aaaaaa",
    "left out": "#e8e8e8",
}
VERDICTS = {"yes": "affected", "no": "not affected", "unclear": "no verdict"}
REFUSALS = {
    "round to none": "a species rounds to no molecule",
    "has no unit of volume": "the file has no unit of volume",
    "at the initial state": "a law is no finite number at the start",
    "molecules of a species": "a species reaches over 1e12 molecules",
    "only accumulates": "every species only accumulates",
}
COURSE = {"times": {"stop": 1}}
"""A time course is read without a search for its steady state."""
KEYS = ["model", "volume", "form"]


def why_refused(error):
    """Without its names and numbers, so that like reasons are counted together."""
    known = (reason for words, reason in REFUSALS.items() if words in str(error))
    own = str(error).rpartition(".xml: ")[2]
    return next(known, re.sub(r"'[^']*'|\d[\d.,e+-]*", "X", own)[:100])


def has_a_law_unpacked(path):
    # At its own size a model's counts may be rounded, even to none.
    for size in ({}, {"volume": 1e12}):
        try:
            return bool(point_of(model=path, **size, unpack=True, **COURSE)[0].unpacked.enzymes)
        except mesokin.StudyError as error:
            if "round to none" not in str(error):
                break
    return False


def why_left_out(path, volume, most_species):
    point, _ = point_of(model=path, volume=volume, **COURSE)
    network = point.model.network
    if network.needs_clock:
        return "it has events or laws of time, and so no steady state"
    if network.initial.max() > AVOGADRO * 1e-15 * point.labels["volume"]:
        return "a species starts at over 1 mol/L, so the units are in doubt"
    return f"it has over {most_species} species" * (network.n_species > most_species)


def entry(path, volume, most_species):
    """What the survey must know of a model at one volume, beside its tables."""
    found = {"model": path.stem, "volume": volume}
    try:
        if why := why_left_out(path, volume, most_species):
            return found | {"left out": why}
        # One point that is refused would stop the study.
        keys = {"model": path, "volume": volume, "precision": {"max_events": 100}}
        simulations(mesokin.build_network(**keys))
        point, sweep = point_of(**keys, unpack=True)
    except mesokin.StudyError as error:
        return found | {"left out": why_refused(error)}
    why = "" if point.unpacked.enzymes else "no law is unpacked at this volume"
    return found | {"left out": why, "time": sweep.units["time"], "helpers": list(sweep.helpers)}


def entries_of(most_species, path):
    return [entry(path, v, most_species) for v in VOLUMES] if has_a_law_unpacked(path) else []


def case_name(entry):
    return f"{entry['model']} at {entry['volume']}"


def sweep_name(entry, form):
    """The models of a sweep must have one unit of time, so each unit has its pair of sweeps."""
    return re.sub(r"\W+", "_", f"{form} {entry['time'] or 'no unit'}")


def study_of(entries, max_events):
    sweeps = defaultdict(lambda: {"cases": []})
    for each, form in product((each for each in entries if not each["left out"]), FORMS):
        network = {"model": f"models/{each['model']}.xml", "volume": each["volume"]}
        sweep = sweeps[sweep_name(each, form)]
        sweep["cases"].append({"name": case_name(each), **network})
        sweep["unpack"] = form == "unpacked"
    # A verdict needs the correction only to a tenth, and no closer than a tenth of the threshold.
    precision = {"relative": 0.1, "floor": THRESHOLD / 10, "max_events": max_events}
    return {"precision": precision, "sweeps": dict(sorted(sweeps.items()))}


def make(options):
    (models := options.folder / "models").mkdir(parents=True, exist_ok=True)
    paths = extracted(options.archive, models)
    chosen = [p for p in paths if not options.only or p.stem.endswith((*options.only,))]
    entries = []
    with ProcessPoolExecutor(options.cores) as pool:
        for own in pool.map(partial(entries_of, options.most_species), chosen):
            entries += own
            for each in own:
                print(f"{case_name(each)}: {each['left out'] or 'taken'}", flush=True)
    names = {each["model"] for each in entries}
    for path in (path for path in paths if path.stem not in names):
        path.unlink()
    study = study_of(entries, options.max_events)
    (options.folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    (options.folder / "points.json").write_text(json.dumps(entries, indent=1))
    points = sum(len(sweep["cases"]) for sweep in study["sweeps"].values())
    print(f"{len(names)} of {len(chosen)} models have a law unpacked.")
    print(f"{options.folder / 'study.yaml'} has {points} points.")


def judged(entry, rows):
    """By the rules of a summary's headline, as if the point were a sweep of its own."""
    (part,) = Parts.of(rows, axes=[], helpers=entry["helpers"])
    by_row = row_verdicts(part, THRESHOLD)
    point, why = point_verdicts(part, [], by_row).iloc[0], ""
    if point[ANSWER] == "unclear":
        undecided = as_answered(part.table)[by_row["open"] & ~part.gaps["is_helper"]]
        why = reasons(undecided).str.partition(". ")[0].mode()[0]
    own = part.table[~part.gaps["is_helper"]]
    # As a share of one molecule at least, since a share of almost nothing says little.
    held = (own["conc_re"] - own["conc_law"]).abs() / own["conc_law"].clip(lower=1 / own["omega"])
    return {
        "outcome": VERDICTS[point[ANSWER]],
        "reason": why,
        "percent": point[PERCENT],
        "complexes_percent": 100 * held.max(),
    }


def verdicts(folder):
    """A row for each model, volume and form."""
    entries = json.loads((folder / "points.json").read_text())
    tables, rows = mesokin.load_results(folder / "out").tables, []
    for each, form in product(entries, FORMS):
        found = {"outcome": "left out", "reason": each["left out"]}
        if not each["left out"]:
            table = tables[sweep_name(each, form)]
            found = judged(each, table[table["case"] == case_name(each)])
        rows.append(each | {"form": form} | found)
    return pd.DataFrame(rows, columns=[*KEYS, "outcome", "reason", "percent", "complexes_percent"])


def pairs_at(table, volume, column):
    """A row for each model that has a verdict in both forms."""
    rows = table[(table["volume"] == volume) & table["outcome"].isin(["affected", "not affected"])]
    both = rows[rows.duplicated("model", keep=False)]
    return both.pivot(index="model", columns="form", values=column).reindex(columns=FORMS)


def counts_of(table):
    counts = table.groupby(["volume", "form"])["outcome"].value_counts().unstack(fill_value=0)
    return counts.reindex(index=[*product(VOLUMES, FORMS)], columns=OUTCOMES, fill_value=0)


def print_counts(table):
    print(f"{table['model'].nunique()} models\n")
    print_table(("volume", "form", *OUTCOMES), [(*k, *r) for k, r in counts_of(table).iterrows()])
    rows = []
    for volume in VOLUMES:
        law, steps = (pairs_at(table, volume, "outcome")[form] == "affected" for form in FORMS)
        rows.append((volume, len(law), *map(sum, (law == steps, law & ~steps, ~law & steps))))
    sides = ("affected only as published", "affected only when unpacked")
    print_table(("volume", "a verdict in both forms", "the same", *sides), rows)
    held = table.groupby("volume")["complexes_percent"]
    over = held.agg(lambda percents: (percents > 100 * THRESHOLD).sum())
    rows = [(each, held.count().get(each, 0), over.get(each, 0)) for each in VOLUMES]
    print_table(("volume", "both rate equations settle", "complexes move a mean by over 5%"), rows)
    others = table[table["reason"] != ""]
    if len(others):
        why = others.groupby(["outcome", "reason"])[["volume", "form"]].value_counts()
        columns = [*product(VOLUMES, FORMS)]
        why = why.unstack(["volume", "form"], fill_value=0).reindex(columns=columns, fill_value=0)
        rows = [(*key, *row) for key, row in why.iterrows()]
        print_table(("outcome", "why", *map(", ".join, columns)), rows)


def draw(table, path):
    page = figure(8, 3.4)
    bars, points = page.subplots(1, 2, width_ratios=(1.3, 1))
    counts = counts_of(table)
    names = [f"{volume}\n{form}" for volume, form in counts.index]
    for outcome, colour in OUTCOMES.items():
        left = counts.cumsum(axis=1)[outcome] - counts[outcome]
        drawn = bars.barh(names, counts[outcome], left=left, color=colour, label=outcome)
        bars.bar_label(drawn, [n or "" for n in counts[outcome]], label_type="center", fontsize=7)
    bars.invert_yaxis()
    bars.xaxis.get_major_locator().set_params(integer=True)
    bars.set(xlabel="models")
    bars.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)

    low, high = 1e-3, 1e3
    for volume, marker, colour in zip(VOLUMES, "o^", COLOURS[2:], strict=False):
        pairs = pairs_at(table, volume, "percent").astype(float).clip(low, high)
        style = {"color": colour, "mfc": "none", "clip_on": False}
        points.plot(*(pairs[form] for form in FORMS), marker, label=volume, **style)
    points.plot([low, high], [low, high], color="#bbbbbb", lw=0.5, zorder=0)
    for line in (points.axhline, points.axvline):
        line(100 * THRESHOLD, color="#777777", lw=0.6, ls="--", zorder=0)
    points.set(xscale="log", yscale="log", xlim=(low, high), ylim=(low, high), aspect=1)
    points.set(xlabel="largest correction as published [%]", ylabel="unpacked [%]")
    points.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    page.savefig(path)


def count(options):
    table = verdicts(options.folder)
    table.to_csv(options.folder / "verdicts.csv", index=False)
    print_counts(table)
    draw(table, options.folder / "unpacked_survey.png")


def main():
    parser = argparse.ArgumentParser()
    commands = parser.add_subparsers(required=True)
    making, counting = commands.add_parser("make"), commands.add_parser("count")
    making.add_argument("archive", type=Path)
    making.add_argument("--only", nargs="+", help="ends of the names of the files to take")
    making.add_argument("--most-species", type=int, default=math.inf, help="as published")
    making.add_argument("--max-events", type=float, default=1e10, help="for each point")
    making.add_argument("--cores", type=int, default=2)
    for each, work in ((making, make), (counting, count)):
        each.add_argument("folder", type=Path)
        each.set_defaults(work=work)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    options.work(options)


if __name__ == "__main__":
    main()
