"""How long a decision is held in training. A trained policy decides every step."""


def steps_held(taken: int, steps: int, longest: float) -> int:
    """Return the steps for which to hold the decision made after `taken` of an episode's `steps`.

    Shadow prices move slowly in mid-episode, and quickly at either end.

    >>> [steps_held(taken, 432, longest=12) for taken in (0, 9, 200, 422, 431)]
    [1, 3, 12, 2, 1]
    """
    return max(min(taken // 3, (steps - taken) // 5, round(longest)), 1)
