"""Problems over many steps: the linear programs, the decomposition and the dual re-solve."""
