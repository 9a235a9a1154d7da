"""Training with Stable-Baselines3: the only package that imports torch, and only when it runs."""
