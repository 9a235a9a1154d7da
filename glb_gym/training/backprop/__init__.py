"""The smoothed simulator, and training of the residual network by backpropagation through it."""
