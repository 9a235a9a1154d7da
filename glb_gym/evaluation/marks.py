"""The signs that follow an agent's name or number, in every table and figure."""

MARKS = {
    "*": "An oracle: it sees some of the future.",
    "†": "Not scored on every window.",
    "‡": "Trained on some of the scored hours, so it may do worse on new data.",
    "?": "Whether it was trained or selected on the scored hours is unknown.",
    "§": "Scored under an assumption, or unlike in training.",
}


def marks(
    *, oracle: bool, seen_in_training: bool | None, complete: bool = True, doubted: bool = False
) -> str:
    """Return the signs that apply."""
    applies = oracle, not complete, seen_in_training, seen_in_training is None, doubted
    return "".join(mark for mark, holds in zip(MARKS, applies, strict=True) if holds)


def explain(signs: str) -> list[str]:
    """Return a note for each mark that is among some signs."""
    return [f"{mark} {meaning}" for mark, meaning in MARKS.items() if mark in signs]
