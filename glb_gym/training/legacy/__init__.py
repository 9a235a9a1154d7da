"""What stored recipes, runs and policies still need, frozen: nothing new builds on it.

That is recipes of version 1, their fleet randomiser, and the training of the guided policy. Only
`training.recipe` asks `recipes.py` about them, and only `training.run` starts `learner.py`.
"""
