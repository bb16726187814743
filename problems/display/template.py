def template() -> list:
    raise NotImplementedError
