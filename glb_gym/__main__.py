"""`python -m glb_gym` is the `glb-gym` command."""

from glb_gym.cli.main import main

if __name__ == "__main__":
    main()
