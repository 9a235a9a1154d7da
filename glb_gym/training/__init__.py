"""Training by PPO and by backpropagation. Torch loads only when a run needs it."""
