"""Scoring a user's policy: use what is recorded or passed, and refuse what would be a guess.

`inspection` reads a `TrainingRecord` from the policy and from its env. `player` builds the same
env around an episode, and plays it. `sb3` and `torch_modules` load torch: import them on demand.
"""
