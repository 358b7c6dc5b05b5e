"""The results of runs, in two folders: the cache, and the records, which are committed.

A run is found by its function and its arguments. Its entry lists what it depended on, code and
data, with their hashes, and is *current* while those are unchanged. A record is found by its run's
name alone, on any machine. The cache also tells devices and versions apart. Read in this order:

    sweeps        answers each run from a record or from the cache, or has it computed
    runs          what a run depends on, and the rule for when its entry is current
    naming        what it is found by
    tasks         computes one run, and writes its entry to the cache
    records       the committed entries
    verifying     makes records current again, on the evidence of small runs

What a run depends on is found by:

    descriptions  its arguments, and whatever a reader has defined, by value (`objects`, `bytecode`)
    sources       the source files that it imports
    values        what modules hold in memory, where their files do not say
    opened        the data files that it opens
    memos         the files and values behind a `functools.cache`
    conditions    the settings of torch and NumPy

`storage` and `streams` are the format of the files. `checkpoints` lets a killed run go on, with
the generators' state from `randomness`.
"""
