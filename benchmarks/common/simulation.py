"""A simulation is seeded, can resume, runs on joblib's workers and gives Monte Carlo errors."""

import argparse
import json
import warnings
import zlib
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from semimanova import SemimanovaWarning

from .paths import CHECKPOINTS, RESULTS
from .saving import save

ALPHA = 0.05
_REPLICATES_PER_TASK = 5  # each task is saved as it ends, so an interruption loses little


def parser(description, parts):
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("part", choices=parts)
    arguments.add_argument("--where", help="a pandas query on the scenarios' columns")
    arguments.add_argument("--replicates", type=int, help="for each scenario")
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument(
        "--pool", action="store_true", help="add this run, of other seeds or scenarios, to the CSV"
    )
    arguments.add_argument("--n-jobs", type=int, default=-1)
    arguments.add_argument("--backend", default="loky", help="loky, threading or dask")
    arguments.add_argument("--scheduler", help="for dask: its address; a local cluster by default")
    arguments.add_argument("--output", type=Path, default=RESULTS, help="folder for the CSV file")
    arguments.add_argument(
        "--checkpoints",
        type=Path,
        default=CHECKPOINTS,
        help="folder of finished work; empty it after changing the code",
    )
    return arguments


def run_part(prefix, description, parts):
    """``parts`` maps each replicate function to a maker of its scenarios and a default number."""
    by_name = {replicate.__name__: replicate for replicate in parts}
    options = parser(description, list(by_name)).parse_args()
    replicate = by_name[options.part]
    make_scenarios, n_replicates = parts[replicate]
    return simulate(f"{prefix}_{options.part}", replicate, make_scenarios(), options, n_replicates)


def report(table, by=()):
    """Print each rate, pooled over the scenarios that agree in the columns ``by``."""
    rates = [name.removesuffix("_se") for name in table if name.endswith("_se")]
    parts = table.groupby(list(by), sort=False) if len(by) else [(["all"], table)]
    for key, part in parts:
        print(*key, len(part), {rate: pooled(part, rate) for rate in rates})


def simulate(name, replicate, scenarios, options, default_replicates):
    """Write each scenario's mean and standard error of what ``replicate(scenario, rng)`` returns.

    A replicate's seed depends on its scenario and its number alone, so any part of a study gives
    the same figures as the whole.
    """
    if options.where:
        scenarios = scenarios.query(options.where)
    keys = [json.dumps(scenario) for scenario in scenarios.to_dict("records")]
    numbers = range(options.replicates or default_replicates)
    done = _resume(name, replicate, keys, numbers, options)
    rows = [_summarize(key, [done[key, number] for number in numbers]) for key in keys]
    table = pd.DataFrame(rows)

    if options.pool:
        earlier = pd.read_csv(options.output / f"{name}.csv")
        table = pool([earlier, table])
    elif options.where and options.output == RESULTS:
        name += "_part"  # a part must not replace the whole
    return save(table, name, options.output, is_pooled=options.pool)


def grid(**levels):
    return pd.DataFrame(product(*levels.values()), columns=list(levels))


def pool(tables):
    """Return one row for each scenario, with the mean and standard error of all its replicates."""
    table = pd.concat(tables, ignore_index=True)
    n_keys = table.columns.get_loc("replicates")
    keys = list(table.columns[:n_keys])
    figures = table.columns[n_keys + 1 :: 2]  # each is followed by its standard error
    rows = []
    for key, runs in table.groupby(keys, sort=False):
        n = runs.replicates
        row = dict(zip(keys, key, strict=True))
        row["replicates"] = n.sum()
        for name in figures:
            mean = np.average(runs[name], weights=n)
            within = n * (n - 1) * runs[f"{name}_se"] ** 2
            between = n * (runs[name] - mean) ** 2
            row[name] = mean
            row[f"{name}_se"] = np.sqrt(sum(within + between) / n.sum() / (n.sum() - 1))
        rows.append(row)
    return pd.DataFrame(rows)


def pooled(table, column):
    """Return the mean over scenarios, with its standard error."""
    error = np.sqrt((table[f"{column}_se"] ** 2).sum()) / len(table)
    return f"{table[column].mean():.4f} ± {error:.4f}"


def _resume(name, replicate, keys, numbers, options):
    """Run what the checkpoint lacks, and return every outcome by its scenario and number."""
    path = options.checkpoints / f"{name}-{options.seed}.jsonl"
    done = _read_checkpoint(path)
    tasks = list(_remaining_tasks(keys, numbers, done))
    tasks_per_message = max(len(tasks) // 20, 1)
    with _workers(options), path.open("a") as file:
        calls = (delayed(_run)(replicate, options.seed, *task) for task in tasks)
        finished = Parallel(return_as="generator_unordered", batch_size=1)(calls)
        for n_done, (key, outcomes) in enumerate(finished, 1):
            done.update({(key, number): outcome for number, outcome in outcomes})
            print(json.dumps([key, outcomes]), file=file, flush=True)
            if n_done % tasks_per_message == 0:
                print(f"{name}: {n_done} of {len(tasks)} tasks", flush=True)
    return done


def _remaining_tasks(keys, numbers, done):
    for key in keys:
        missing = [number for number in numbers if (key, number) not in done]
        for start in range(0, len(missing), _REPLICATES_PER_TASK):
            yield key, missing[start : start + _REPLICATES_PER_TASK]


@contextmanager
def _workers(options):
    with ExitStack() as stack:
        if options.backend == "dask":
            from distributed import Client

            stack.enter_context(Client(options.scheduler))
        stack.enter_context(parallel_config(backend=options.backend, n_jobs=options.n_jobs))
        yield


def _run(replicate, seed, key, numbers):
    entropy = [seed, zlib.crc32(key.encode())]
    outcomes = []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", SemimanovaWarning)
        for number in numbers:
            rng = np.random.default_rng([*entropy, number])
            outcome = replicate(json.loads(key), rng)
            floats = {name: float(value) for name, value in outcome.items()}
            outcomes.append((number, floats))
    return key, outcomes


def _read_checkpoint(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    text = path.read_text() if path.exists() else ""
    complete = text[: text.rfind("\n") + 1]  # an interrupted run can leave half a line
    if complete != text:
        path.write_text(complete)
    tasks = map(json.loads, complete.splitlines())
    return {(key, number): outcome for key, outcomes in tasks for number, outcome in outcomes}


def _summarize(key, outcomes):
    row = {**json.loads(key), "replicates": len(outcomes)}
    for name, values in pd.DataFrame(outcomes).items():
        row[name] = values.mean()
        row[f"{name}_se"] = values.sem()
    return row
