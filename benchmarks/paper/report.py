"""Set the results of paper.study beside the paper's: two CSV files, a plot, and a summary."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from ..common.paths import REPOSITORY, RESULTS
from ..common.saving import save
from ..common.scenarios import IS_NULL, PAPER_KEYS, paper_tables
from ..common.simulation import pooled

PAPER_REPLICATES = 1000
PRINTED_PRECISION = 0.005
ESTIMATES = {"kept": "Mean p*", "penalty": "Mean λ", "null_penalty": "Mean λ₀"}


def beside_paper(name):
    ours = pd.read_csv(RESULTS / f"{name}.csv").astype(dict.fromkeys(PAPER_KEYS[3:], float))
    return ours.merge(paper_tables(), on=PAPER_KEYS, suffixes=("", "_paper"))


def compare_estimates():
    """Each difference beyond the paper's rounding, in standard errors of the difference."""
    table = beside_paper("paper_estimates")
    table["comparable"] = table.mean_kept > 7
    for name in ESTIMATES:
        variance = table[f"{name}_se"] ** 2 * table.replicates
        if name == "kept":  # a rare drop may never show in our replicates; count it as Poisson
            dropped = table.n_features - table.mean_kept
            variance = variance.where(dropped > 1, np.maximum(variance, dropped))
        error = np.sqrt(variance * (1 / table.replicates + 1 / PAPER_REPLICATES))
        difference = table[name] - table[f"mean_{name}"]
        beyond = difference - difference.clip(-PRINTED_PRECISION, PRINTED_PRECISION)
        z = table[f"{name}_z"] = (beyond / error).fillna(0)
        z = z[table.comparable].abs()
        relative = (difference / table[f"mean_{name}"])[table.comparable].abs()
        print(
            f"{name}: {len(z)} scenarios, {(z > 2).sum()} beyond 2 errors, {(z > 3).sum()} "
            f"beyond 3, largest {z.max():.1f}; median difference {relative.median():.2%}"
        )
    return table


def compare_rejections():
    table = beside_paper("paper_rejections")
    table["comparable"] = table.mean_kept >= 0.995 * table.n_features
    counts = np.round(
        [table.rejection * table.replicates, table.rejection_paper * PAPER_REPLICATES]
    )
    table["fisher_pvalue"] = [
        stats.fisher_exact([[ours, n - ours], [theirs, PAPER_REPLICATES - theirs]]).pvalue
        for ours, theirs, n in zip(*counts.astype(int), table.replicates, strict=True)
    ]
    null, power = table.query(IS_NULL), table.query(f"not ({IS_NULL})")
    print(f"level in {len(null)} scenarios: {pooled(null, 'rejection')}")
    print(f"comparator's level: {pooled(null.query('n_groups == 2'), 'rejection_chen')}")
    for comparable, part in power.groupby("comparable"):
        print(
            f"power, {comparable=}, {len(part)} scenarios: {pooled(part, 'rejection')}, paper "
            f"{part.rejection_paper.mean():.4f}; {(part.fisher_pvalue < 0.05).sum()} differ at "
            f"0.05, smallest p {part.fisher_pvalue.min():.2g}"
        )
    kinds = np.where(
        table.eval(IS_NULL), "level", np.where(table.comparable, "power", "not comparable")
    )
    for (kind, p), part in table.groupby([kinds, "n_features"]):
        ours, paper = pooled(part, "rejection"), part.rejection_paper.mean()
        print(f"{kind}, p = {p}, {len(part)} scenarios: {ours}, paper {paper:.4f}")
    two = power.query("n_groups == 2")
    print(f"two groups: {pooled(two, 'rejection')}, comparator {pooled(two, 'rejection_chen')}")
    return table


def draw(estimates, rejections):
    figure = Figure(figsize=(8, 7.5), layout="constrained")
    panels = [(estimates, name, f"mean_{name}", title) for name, title in ESTIMATES.items()]
    panels.append((rejections, "rejection", "rejection_paper", "Rejection rate"))
    for ax, (table, ours, theirs, title) in zip(figure.subplots(2, 2).flat, panels, strict=True):
        ax.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
        for comparable, marker, colour in [(True, "o", "#0072B2"), (False, "x", "#D55E00")]:
            part = table[table.comparable == comparable]
            label = "comparable" if comparable else "not comparable"
            ax.plot(part[theirs], part[ours], marker, color=colour, markersize=4, label=label)
        ax.set(title=title, xlabel="Paper", ylabel="semimanova")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.savefig(REPOSITORY / "docs" / "images" / "paper.png", dpi=90)


def main():
    estimates, rejections = compare_estimates(), compare_rejections()
    columns = [f"{name}_z" for name in ESTIMATES]
    save(estimates[[*PAPER_KEYS, "comparable", *columns]].round(2), "paper_estimates_compared")
    columns = [
        "rejection",
        "rejection_paper",
        "fisher_pvalue",
        "rejection_chen",
        "rejection_chen_paper",
    ]
    save(rejections[[*PAPER_KEYS, "comparable", *columns]], "paper_rejections_compared")
    draw(estimates, rejections)


if __name__ == "__main__":
    main()
