"""The residual network behind `learned`: what it tracks, what it sees, and the prices that it sets.

Everything takes a batch of B episodes, so that training and the agent run the same code. Stored
policies depend on all of it: a change needs a new policy format version.

A wide network (format 3) also prices knees and budgets. A narrow one (format 2) has only the first
inputs and outputs.
"""
