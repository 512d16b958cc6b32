"""How often the default search misses what one twenty times as long finds, on random HMD tables."""

import numpy as np

import mortlab as ml

COUNT = 150

if __name__ == "__main__":
    tables = list(ml.load(ml.hmd_populations()).select(sex=["female", "male"]))
    sample = ml.read([tables[index] for index in np.random.default_rng(7).choice(len(tables), COUNT, replace=False)])
    for name in ("hn_2sn", "hn_sbn", "heligman_pollard", "siler", "carriere"):
        usual, longer = (
            ml.fit_each(name, sample, objective="multinomial", search=effort).to_frame()["loglik"] for effort in (1, 20)
        )
        gaps = longer - usual
        print(
            f"{name:17} behind by more than 0.05 on {(gaps > 0.05).sum()} of {COUNT}; at worst by {gaps.max():.2f}",
            flush=True,
        )
