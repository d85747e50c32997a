"""Proofs for means, counts and costs, under any bounds that need no tail."""

from __future__ import annotations

from spotflow.placement.proofs.branching import Tree
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.solver_run import SolverRun


def bound_at_root(run: SolverRun, grasp: Grasp) -> Tree:
    """The relaxation's bound, and a placement that is rounded from it and polished by swaps."""
    while True:
        tree = Tree(run, grasp, {})
        tree.report(run.prove)
        if run.closed or not tree.outgrown:
            return tree


def prove_by_branching(run: SolverRun, grasp: Grasp) -> None:
    while bound_at_root(run, grasp).search(run.prove):
        pass
