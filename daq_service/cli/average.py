def average() -> None:
    raise NotImplementedError
