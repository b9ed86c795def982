"""Generates the synthetic data files under scenarios/data. No real experiment is behind them."""

from pathlib import Path

import numpy as np
import pandas as pd


def archive(experiments: int, arm_sd: float, seed: int) -> pd.DataFrame:
    """Campaigns of two to four arms, whose true rates scatter by `arm_sd` around one level."""
    rng = np.random.default_rng(seed)
    campaign = np.repeat(np.arange(experiments), rng.integers(2, 5, experiments))
    level = rng.uniform(0.025, 0.055, experiments)
    rates = rng.normal(level[campaign], arm_sd).clip(0, 1)
    sent = rng.integers(1500, 5000, len(campaign))
    names = [f"synthetic-{number + 1:03}" for number in campaign]
    return pd.DataFrame({"campaign": names, "sent": sent, "clicks": rng.binomial(sent, rates)})


def orders(visitors: int, seed: int) -> pd.DataFrame:
    """A row for each visitor. Free shipping wins more orders, of slightly lower value."""
    rng = np.random.default_rng(seed)
    is_free = rng.random(visitors) < 0.5
    buys = rng.random(visitors) < np.where(is_free, 0.062, 0.05)
    value = np.ceil(rng.lognormal(np.where(is_free, 3.35, 3.4), 0.8)) - 0.01
    offer = np.where(is_free, "free shipping", "none")
    return pd.DataFrame({"offer": offer, "revenue": (buys * value).round(2)})


if __name__ == "__main__":
    folder = Path(__file__).parents[1] / "scenarios" / "data"
    folder.mkdir(exist_ok=True)
    for name, frame in {"archive": archive(80, 0.004, 1), "orders": orders(3000, 1)}.items():
        path = folder / f"synthetic_{name}.csv"
        frame.to_csv(path, index=False, lineterminator="\n", float_format="%g")
