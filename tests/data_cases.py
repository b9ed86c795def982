"""The files of data/cases/, the keys that read them, and how the tests read them."""

from pathlib import Path

import pandas as pd
import yaml

from testroll._errors import is_warning
from testroll.data._fit import match_moments, read_history
from testroll.data._layouts import ArchiveOptions, LogFile
from testroll.data._log import read_log
from testroll.inputs.tables._data_file import DataFiles
from testroll.populations._archive import true_experiments

CASES = Path(__file__).parent / "data" / "cases"
DAILY = "experiment: test, units: visitors, successes: orders"
DAILY_LOG = "arm: variant, value: orders, control: A, treatment: B, where: {test: t1}"
BLANKS = "experiment: campaign, units: impressions, successes: link clicks"
IMPOSSIBLE = "experiment: campaign, units: impressions, successes: clicks"
TINY = "experiment: campaign, units: sent, successes: clicks"
SIZES = "control_units: n_c, treatment_units: n_t"
COUNTS = f"control_successes: ev_c, treatment_successes: ev_t, {SIZES}"
AS_RATES = f"control: mean_c, treatment: mean_t, {SIZES}"
MEANS = f"{AS_RATES}, control_sd: sd_c, treatment_sd: sd_t"
SUBJECTS = "arm: subject, control: short, treatment: long"
AB = "control: a, treatment: b"
GROUPS = f"arm: group, {AB}"
EXPORT = "control: mean_c, treatment: mean_t, control_units: count_c, treatment_units: count_t"
LATEST = "experiment: experiment_id, latest: time_since_start"
VARIANCES = f"{EXPORT}, control_variance: variance_c, treatment_variance: variance_t"
MAILINGS = "experiment: Title, units: Successful_Deliveries, successes: Unique_Opens"
LIFTS = "estimate: lift, se: se, rate: 4%"
PAGES = "arm: group, value: pages, control: old, treatment: new"
AD_SETS = (
    "arm: Ad set name, value: Link clicks, units: Impressions, control: Set A, treatment: Set B"
)


def options(kind, file, keys):
    given = yaml.safe_load(f"{{{keys}}}") | ({"file": file} if file is not None else {})
    return kind.parse(given, DataFiles(CASES))


def read(file, keys):
    if "value:" in keys:
        return read_log(options(LogFile, file, keys))
    return true_experiments(options(ArchiveOptions, file, keys))


def fit(file):
    return match_moments(read_history(file).past)


def warnings(result):
    return list(filter(is_warning, result.notes))


def daily():
    return pd.read_csv(CASES / "daily_rows.csv").assign(visitors=lambda f: f.index * 7 % 11 + 8001)
