"""CPU time for a point of a whole sweep, beside a loop over each peer, on one core and in one run.

Usage: sweeps.py [course] [steady] [master] [--points N] [--models FOLDER]

Ours is all of `simulate` or `predict`: reading the study, theory, checks and the table. Each peer
is driven through its documented interface, and gives only means and deviations. Compiling is left
out on both sides. FOLDER holds BIOMD0000000026.xml.
"""

import argparse
import resource
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

# First, since it limits the threads of the libraries below.
from common import print_table, times

# isort: split
import numpy as np
from peers import names_of, reactions_of

import mesokin

REPLICAS, N_TIMES, STOP = 100, 11, 20
PEER_POINTS = 32
MOST_STANDARD_ERRORS = 5


class Case(NamedTuple):
    network: dict
    ranges: dict
    laws: tuple = ()
    """The text of each law that is not mass action, in the species of `names_of`."""

    def study(self, points, max_states=0, **keys):
        sample = {key: {"linear": ends} for key, ends in self.ranges.items()}
        sweep = {"network": self.network, "sample": sample | {"points": points}, **keys}
        limit = {} if max_states is None else {"master_equation": {"max_states": max_states}}
        return limit | {"sweeps": {"s": sweep}}

    def course(self, points, max_states=0):
        return self.study(
            points, max_states, times={"stop": STOP, "points": N_TIMES}, replicas=REPLICAS
        )


GENE = Case(
    {"reactions": "=> M; ktx/(1 + (P/K)^2); M => ; M; M => M + P; ktl*M; P => ; 0.2*P"},
    {"ktx": [1, 10], "K": [5, 50], "ktl": [2, 10]},
    ("ktx/(1 + (X1/K)^2)",),
)
EPIDEMIC = Case(
    {"reactions": "S + I => 2 I; b*S*I; I => R; g*I; S = 990; I = 10"},
    {"b": [2e-4, 1e-3], "g": [0.05, 0.2]},
)


def kinase(folder):
    """The MAPK cycle of Markevich, Hoek & Kholodenko: 11 species."""
    network = {"model": folder / "BIOMD0000000026.xml", "volume": 1e-15}
    return Case(network, {"k1": [0.01, 0.04], "k2": [0.005, 0.05], "h1": [0.02, 0.09]})


class Loop(NamedTuple):
    """A sweep as a peer's user has it."""

    initial: dict
    reactions: list
    """Triples of a constant's name or a law's text, the reactants' names and the products'."""
    values: list
    """For each point, by name."""

    @classmethod
    def of(cls, case, points):
        network, laws = points[0].model.network, iter(case.laws)
        reactions = [
            (next(laws) if has_law else f"c{index}", *sides)
            for index, (has_law, (_, *sides)) in enumerate(
                zip(network.has_law, reactions_of(network), strict=True)
            )
        ]
        values = [
            {f"c{i}": rate for i, rate in enumerate(point.model.network.rates.tolist())}
            | {key: point.labels[key] for key in case.ranges}
            for point in points
        ]
        initial = zip(names_of(network), network.initial.astype(int).tolist(), strict=True)
        return cls(dict(initial), reactions, values)

    def changing(self):
        """For each point, only the values that a user would have to set."""
        first = self.values[0]
        keys = [key for key in first if any(each[key] != first[key] for each in self.values)]
        return [{key: each[key] for key in keys} for each in self.values]

    def propensity(self, law, reactants):
        return " * ".join([law, *reactants]) if law in self.values[0] else law

    def sbml(self):
        import antimony

        lines = [f"species {name} = {count}" for name, count in self.initial.items()]
        lines += [f"{name} = {value!r}" for name, value in self.values[0].items()]
        for law, reactants, products in self.reactions:
            sides = " => ".join(" + ".join(side) for side in (reactants, products))
            lines.append(f"{sides}; {self.propensity(law, reactants)}")
        antimony.loadAntimonyString("\n".join(lines))
        return antimony.getSBMLString(antimony.getMainModuleName())


# Each peer gives a function from a point's number to its counts, by replica, time and species.
def roadrunner(loop):
    import roadrunner

    runner, changing = roadrunner.RoadRunner(loop.sbml()), loop.changing()
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1
    runner.timeCourseSelections = list(loop.initial)

    def replica():
        runner.reset()
        return runner.simulate(0, STOP, N_TIMES)

    def run(point):
        for name, value in changing[point].items():
            runner[name] = value
        return [replica() for _ in range(REPLICAS)]

    return run


def rebop(loop):
    import rebop

    generator = np.random.default_rng(1)

    def run(point):
        model, values = rebop.Gillespie(), loop.values[point]
        for law, *sides in loop.reactions:
            model.add_reaction(values.get(law, law), *sides)
        options = {"params": values, "rng": generator}
        courses = (model.run(loop.initial, STOP, N_TIMES - 1, **options) for _ in range(REPLICAS))
        return [np.transpose([each[name].values for name in loop.initial]) for each in courses]

    return run


def bngsim(loop):
    import bngsim

    model, changing = bngsim.Model.from_sbml_string(loop.sbml()), loop.changing()
    simulator = bngsim.Simulator(model, method="ssa")
    order = [model.species_names.index(name) for name in loop.initial]

    def run(point):
        model.set_params(changing[point])
        model.reset()
        results = simulator.run_replicates(REPLICAS, (0, STOP), N_TIMES, seed=point + 1)
        return [np.asarray(result.species)[:, order] for result in results]

    return run


def gillespy2(loop):
    import gillespy2

    model, changing = gillespy2.Model(), loop.changing()
    model.add_species([gillespy2.Species(name, count) for name, count in loop.initial.items()])
    model.add_parameter([gillespy2.Parameter(*item) for item in loop.values[0].items()])
    for index, (law, reactants, products) in enumerate(loop.reactions):
        sides = dict(Counter(reactants)), dict(Counter(products))
        propensity = loop.propensity(law, reactants)
        model.add_reaction(gillespy2.Reaction(f"r{index}", *sides, propensity_function=propensity))
    model.timespan(np.linspace(0, STOP, N_TIMES))
    solver = gillespy2.SSACSolver(model, variable=True)

    def run(point):
        options = {"variables": changing[point], "seed": point + 1}
        results = solver.run(number_of_trajectories=REPLICAS, **options)
        return [np.transpose([each[name] for name in loop.initial]) for each in results]

    return run


PEERS = {"libRoadRunner": roadrunner, "rebop": rebop, "bngsim": bngsim, "GillesPy2": gillespy2}


def cpu_seconds():
    """With the processes that have ended, since GillesPy2 simulates in one."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def milliseconds(function, points):
    """For each point, in the best of three calls; and what the function returns."""
    spent = []
    while len(spent) < 3 and sum(spent) < 20:
        began = cpu_seconds()
        result = function()
        spent.append(cpu_seconds() - began)
    return 1e3 * min(spent) / points, result


def ours(function, study_of, points):
    function(study_of(min(points, 64)))
    return milliseconds(lambda: function(study_of(points)), points)


def peer(prepare, loop):
    """Its time a point, and its means and deviations by point, time and species."""
    run = prepare(loop)
    run(0)

    def sweep():
        counts = (np.array(run(point)) for point in range(len(loop.values)))
        return np.stack([(each.mean(axis=0), each.std(axis=0, ddof=1)) for each in counts], axis=1)

    return milliseconds(sweep, len(loop.values))


def standard_errors_apart(table, moments):
    """The largest, in the rows where both sides met enough molecules for it to be Gaussian."""
    rows = table.iloc[: moments[0].size]
    mean, deviation = ((rows[c] * rows["omega"]).to_numpy() for c in ("conc_ssa", "sd_ssa"))
    their_mean, their_deviation = (each.ravel() for each in moments)
    is_judged = np.minimum(deviation, their_deviation) > 0.5
    errors = np.hypot(deviation, their_deviation) / np.sqrt(REPLICAS)
    return np.max(np.abs(mean - their_mean)[is_judged] / errors[is_judged])


def course(options):
    cases = {"gene": GENE, "SIR epidemic": EPIDEMIC}
    cases |= {"BioModel 26": kinase(options.models)} if options.models else {}
    rows, worst = [], 0
    for name, case in cases.items():
        own, table = ours(mesokin.simulate, case.course, options.points)
        points = mesokin.load_study(case.course(options.points)).sweeps[0].points[:PEER_POINTS]
        peers = [peer(prepare, Loop.of(case, points)) for prepare in PEERS.values()]
        worst = max(worst, *(standard_errors_apart(table, moments) for _, moments in peers))
        costs = [cost for cost, _ in peers]
        rows.append((name, *(f"{cost:.3g}" for cost in (own, *costs)), times(min(costs) / own)))
    print_table(("ms a time course of 100 replicas", "mesokin", *PEERS, "to the fastest"), rows)
    print(f"The peers' means lie within {worst:.1f} standard errors of ours.\n")
    if not worst < MOST_STANDARD_ERRORS:
        raise SystemExit("A peer does not reach our mean.")


def steady(options):
    costs = [ours(f, GENE.study, options.points)[0] for f in (mesokin.predict, mesokin.simulate)]
    row = ("gene", *(f"{cost:.3g}" for cost in costs))
    print_table(("ms a steady state", "`predict`", "`simulate`"), [row])


def master(options):
    def predict(study):
        return mesokin.predict(study, master_equation=True)

    points = min(options.points, 64)
    with_it, table = ours(predict, lambda n: GENE.course(n, max_states=None), points)
    without, _ = ours(predict, GENE.course, points)
    solved = table.dropna(subset="conc_cme").groupby("point")["time"].max().eq(STOP).sum()
    row = ("gene", f"{with_it - without:.3g}", f"{solved} of {points}")
    print_table(("master equation of a time course", "ms a point", "solved to the end"), [row])


def main():
    parts = {"course": course, "steady": steady, "master": master}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--points", type=int, default=1000)
    parser.add_argument("--models", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
