"""How often validate() is right, over small set-ups whose exact posterior is known.

tests/set_ups.py draws them. The verdict was developed on seeds below 2000. Finished set-ups are
kept, so remove verdicts*.csv from the cache after a change.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import setting

sys.path.append(str(Path(__file__).parents[1]))
from tests.set_ups import trial  # noqa: E402


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--precessing", action="store_true", help="XPHM toward IMRPhenomTPHM")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.trials)
    path = setting.cache(f"verdicts{'_precessing' * args.precessing}.csv")
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    for seed in sorted(set(seeds) - {row["seed"] for row in rows}):
        rows.append(trial(seed, args.precessing))
        pd.DataFrame(rows).to_csv(path, index=False)
    table = pd.DataFrame(rows).query("seed in @seeds")
    off = pd.cut(table["offset"], [0, 0.2, 0.5, 1, np.inf], include_lowest=True)
    summary = table.groupby(off.rename("offset in sigma"), observed=False)["trustworthy"]
    print(summary.agg(["count", "sum"]).set_axis(["set-ups", "trusted"], axis=1))
    print(f"largest offset trusted: {table.query('trustworthy')['offset'].max():.2f} sigma")


if __name__ == "__main__":
    main()
