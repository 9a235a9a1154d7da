"""The residual network behind `learned`: what it tracks, what it sees, and the prices that it sets.

Everything takes a batch of B episodes, so that training and the agent run the same code. Stored
policies depend on all of it: a change needs a new policy format version.
"""
