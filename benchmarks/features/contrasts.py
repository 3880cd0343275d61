"""Three samples against three: false findings in real tables, and power on spike-ins."""

import numpy as np
import pandas as pd

from semimanova import contrast_tests

from ..common import peers, real_studies
from ..common.simulation import ALPHA, grid, report, run_part

Y = np.repeat([0, 1], 3)
IMPUTED = ("spike_cp4p_r2", "spike_cp4p_r25")  # every method reports their background proteins


def random_labels(scenario, rng):
    """Six samples of one of a study's own groups, or of the whole study if it has none."""
    name = scenario["study"]
    X, metadata = real_studies.load(name)
    settings = real_studies.index().loc[name]
    is_usable = real_studies.independent_rows(name)
    if scenario["samples"] == "one group" and pd.notna(settings["first"]):
        in_group = is_usable & (metadata[settings.group] == settings["first"]).to_numpy()
        is_usable = in_group if in_group.sum() >= len(Y) else is_usable
    X = X[rng.choice(np.flatnonzero(is_usable), len(Y), replace=False)]
    is_kept = (X > 0).sum(axis=0) >= 2
    is_kept[X[~X[:, is_kept].any(axis=1)].argmax(axis=1)] = True  # or a sample would be empty
    X = X[:, is_kept]
    are_reads = scenario["values"] == "reads"
    has_typical = X.shape[1] >= 20
    options = {"reads": True, "compositional": has_typical} if are_reads else {}
    qvalues = contrast_tests(X, Y, **options)["qvalue"]
    peer = peers.linda_method(X, Y, True) if are_reads else peers.limma_method(X, Y)
    return {"any_finding": qvalues.min() <= ALPHA, "any_finding_peer": peer.min() <= ALPHA}


def spike_ins(scenario, rng):
    X, y, truth = real_studies.draw_spike_in(scenario["study"], rng, n_each=3)
    is_changed = truth.changed.to_numpy() > 0
    outcome = {}
    for method, qvalues in [
        ("contrasts", contrast_tests(X, y)["qvalue"]),
        ("limma", peers.limma_method(X, y)),
    ]:
        is_found = qvalues <= ALPHA
        outcome[f"power_{method}"] = is_found[is_changed].mean()
        outcome[f"fdr_{method}"] = np.sum(is_found & ~is_changed) / max(is_found.sum(), 1)
    return outcome


def main():
    def real_tables():
        index = real_studies.index()
        held_out = (index.collection == "HELDOUT") & (index.use == "features")
        is_chosen = (index.collection == "CONFIRMATION") | held_out
        is_chosen &= ~index.index.str.startswith(("ml_", "eco_avimedi"))
        scenarios = grid(samples=["any", "one group"], study=index.index[is_chosen])
        scenarios.insert(0, "values", np.where(index.reads[scenarios.study], "reads", "amounts"))
        scenarios.insert(0, "tables", np.where(held_out[scenarios.study], "held out", "tuning"))
        return scenarios

    def spike_in_tables():
        index = real_studies.index().query("use == 'spike-in'")
        tables = np.where(index.collection == "HELDOUT", "held out", "tuning")
        tables[index.index.isin(IMPUTED)] = "imputed"
        return pd.DataFrame({"tables": tables, "study": index.index})

    parts = {random_labels: (real_tables, 30), spike_ins: (spike_in_tables, 30)}
    table = run_part("contrasts", __doc__, parts)
    report(table, table.columns.intersection(["tables", "values"]))


if __name__ == "__main__":
    main()
