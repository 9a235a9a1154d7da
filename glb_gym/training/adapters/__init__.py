"""What scoring needs of torch and Stable-Baselines3, when a user's policy is made with them.

Earlier layers reach these modules through `agents.registry.adapter` alone, which imports one on
demand. So torch loads only for a policy that needs it.
"""
