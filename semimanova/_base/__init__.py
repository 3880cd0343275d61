"""What every layer may use: wording, floating-point rules, optional imports, a base estimator."""
