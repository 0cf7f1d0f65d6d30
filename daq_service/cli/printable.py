"""Text that is safe to print."""


def printable(text: str) -> str:
    """Return text from an instrument or a file without the control characters that would drive a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
