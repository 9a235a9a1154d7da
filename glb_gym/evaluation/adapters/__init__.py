"""What scoring needs of torch and Stable-Baselines3, when a user's policy is made with them.

Import these modules inside functions, so that torch loads only for such a policy.
"""
