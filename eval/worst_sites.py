"""Show the agents' mean gaps on `world` with 1 and 3 worst sites: python eval/worst_sites.py

It uses the validation split. Name another, and then the numbers of sites, as in `test 3`.
"""

import sys

import numpy as np

from glb_gym import evaluate, load_scenario

AGENTS = ("eglb", "eglb-plus", "feedback", "mpc")

if __name__ == "__main__":
    split, *counts = sys.argv[1:] or ["validation"]
    print(f"{split:12}", *(f"{agent:>10}" for agent in AGENTS))
    for count in map(int, counts or (1, 3)):
        windows = load_scenario("world", split=split).replace(worst_sites=count).windows(432)
        gaps = (np.mean([evaluate(agent, window).gap for window in windows]) for agent in AGENTS)
        print(f"k = {count:<8}", *(f"{gap:10.2%}" for gap in gaps), flush=True)
