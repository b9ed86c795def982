"""Shortcuts that several test files share."""

import time
from pathlib import Path

import numpy as np
from scipy import stats

from testroll.inputs.yaml._document import parse_document
from testroll.scenario._load import load

ROOT = Path(__file__).parents[1]
# Each statistical test would fail for about one seed in 10,000 if nothing were wrong.
ALPHA = 1e-4
SIGMAS = 4.5


def cell_of(population, rules, **settings):
    (cell,) = load({"populations": [population], "rules": rules, **settings}).cells
    return cell


def read(text):
    return parse_document(text, "").data


def single_episodes(cell, blocks):
    """Welfare, regret, design loss and the arm rolled out (-1 for none), by rule and episode."""

    def columns(played):
        arm = np.full(len(played.regret), -1)
        if played.decisions:
            rolled_out = played.decisions.rolled_out
            arm = np.where(rolled_out.any(axis=0), rolled_out.argmax(axis=0), -1)
        return played.welfare + cell.population.welfare_baseline, played.regret, played.loss(), arm

    parts = [
        np.array([columns(rows[row]) for row in cell.rule_rows]).swapaxes(0, 1)
        for block in blocks
        for rows in cell.batches(block, cell.block_start(block + 1) - cell.block_start(block))
    ]
    return np.concatenate(parts, axis=2)


def fit_p_value(observed, expected):
    """Of a chi-square test, with the rarest classes pooled until each expects 10."""
    order = np.argsort(expected)
    classes = np.where(expected[order] < 10, np.cumsum(expected[order]) // 10, -1 - order)
    if classes.max() >= 0:  # the last pool is not full, so it joins its neighbour
        classes[classes == classes.max()] = np.unique(classes)[-2]
    classes = np.unique(classes, return_inverse=True)[1]
    pooled = (np.bincount(classes, each[order]) for each in (observed, expected))
    return stats.chisquare(*pooled).pvalue


def wait_until(holds, seconds=90):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
