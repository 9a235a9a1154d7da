"""Training of the residual network by backpropagation through a softened simulator."""
