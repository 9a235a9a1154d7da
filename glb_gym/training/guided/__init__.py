"""Training the guided network, which corrects the shadow prices of the dual re-solve."""
