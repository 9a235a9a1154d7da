"""`EquityGLB-v0`: the single and the vector env, over one batched simulator."""
