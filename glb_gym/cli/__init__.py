"""The `glb-gym` command: thin wrappers over the library."""
