"""The one form in which a job that is too large is refused."""


class LimitError(ValueError):
    """The input is valid, but larger than the method can handle."""


def check_limit(size: float, limit: float, what: str, remedy: str) -> None:
    """Raise a ``LimitError`` if ``size`` is over ``limit``.

    ``what`` is a clause with a place for the size, such as "There are {} groups".
    """
    if size > limit:
        finding = what.replace("{}", f"{size:,.0f}")
        raise LimitError(f"{finding}, which is over the limit of {limit:,.0f}. {remedy}")
