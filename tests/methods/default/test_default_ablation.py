"""The ablation's switches still fit the method, and each rule pays in the stored runs."""

import numpy as np
import pytest
from scipy.optimize import rosen

from benchmarks.switches import RULES, edited
from benchmarks.traps import FAMILIES
from dftr import minimize
from dftr.study import results


@pytest.mark.parametrize("name", RULES)
def test_each_switch_fits_the_code(name):
    rule = RULES[name]
    with edited(*rule[:3]):
        assert rule.runs.rstrip("*") in FAMILIES or " " in rule.runs or "test_" in rule.runs


@pytest.mark.parametrize("name", ["search along the step", "self-scaling", "last Newton step"])
def test_a_switch_changes_the_run_and_is_undone(name):
    def run():
        return minimize(rosen, [-1.2, 1, 0.5], interpolate=False).x.tolist()

    before = run()
    with edited(*RULES[name][:3]):
        assert run() != before
    assert run() == before


def test_a_switch_that_fits_nothing_is_refused():
    with pytest.raises(ValueError, match="exactly once"), edited("solver", "no such text", ""):
        pass


def test_each_rule_pays_in_its_stored_row():
    table = results("ablation").set_index("rule")
    assert table.index.tolist() == list(RULES)
    least = np.minimum(table["runs"], 2)  # a test is one run
    pays = (
        (np.log(table["cost"]) > 2 * table["error"])
        | (table["solved"] - table["solved_without"] >= least)
        | (table["claimed"] - table["claimed_without"] >= least)
        | (table["false_without"] - table["false"] >= least)
    )
    assert not table.index[~pays].tolist()
