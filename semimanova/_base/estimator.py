"""What the three estimators share."""

from typing import Any, TypeVar

from sklearn.base import BaseEstimator

_Self = TypeVar("_Self", bound="Estimator")


class Estimator(BaseEstimator):
    def set_params(self: _Self, **params: Any) -> _Self:
        """Set parameters. A nested one fills in the estimator that None stands for."""
        super().set_params(**{key: value for key, value in params.items() if "__" not in key})
        # In order of name, so that a null estimator starts from the grouped one as it ends up.
        for name in sorted({key.partition("__")[0] for key in params if "__" in key}):
            if getattr(self, name, False) is None:
                setattr(self, name, self._default_for(name))
            super().set_params(**{k: v for k, v in params.items() if k.startswith(f"{name}__")})
        return self

    def _default_for(self, name: str) -> BaseEstimator | None:
        return None

    def _forget_fit(self) -> None:
        """A refit that fails must not leave the last data set's results to be read."""
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
