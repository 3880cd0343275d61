"""What the three estimators share."""

from typing import Any, ClassVar, TypeVar

from sklearn.base import BaseEstimator

_Self = TypeVar("_Self", bound="Estimator")


class Estimator(BaseEstimator):
    # With metadata routing on, Pipeline.score fails unless some step knows of this name.
    __metadata_request__score: ClassVar = {"sample_weight": None}

    def set_params(self: _Self, **params: Any) -> _Self:
        """Set parameters. A nested one fills in the estimator that None stands for."""
        direct = {key: value for key, value in params.items() if "__" not in key}
        super().set_params(**direct)

        inner_estimators = {key.partition("__")[0] for key in params if "__" in key}
        # In order of name, so that a null estimator starts from the grouped one as it ends up.
        for name in sorted(inner_estimators):
            if hasattr(self, name) and getattr(self, name) is None:
                setattr(self, name, self._default_for(name))
            nested = {key: value for key, value in params.items() if key.startswith(f"{name}__")}
            super().set_params(**nested)
        return self

    def _default_for(self, name: str) -> BaseEstimator | None:
        """Give the estimator that None stands for in the parameter ``name``."""
        return None

    def _forget_fit(self) -> None:
        """Delete the fitted attributes, so that a refit that fails leaves no old results."""
        fitted = [name for name in vars(self) if name.endswith("_") and not name.startswith("_")]
        for name in fitted:
            delattr(self, name)
