"""Plays a scenario on workers, and keeps it in a run folder. Private.

Start at `_job.py` in the package above, which joins these. `_simulate` hands blocks to
`_workers` or `_cluster`, and adds their tallies to the `_checkpoint`. `_folder` has the files.
"""
