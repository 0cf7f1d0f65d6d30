def analyse() -> None:
    raise NotImplementedError
