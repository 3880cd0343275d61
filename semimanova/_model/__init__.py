"""The paper's formulas, on clean arrays. In the paper's order:

``presence``        the probability of a pattern of zeros
``moments``         group means, residuals and the covariance S
``feature_filter``  which features S can hold
``density``         the Gaussian part of the likelihood
``comparison``      the statistic D and its degrees of freedom
``criterion``       the information criterion M, and folds for cross-validation
``homogeneity``     the check of the assumption on presence

``settings`` holds the choices that they leave open. ``solvers`` computes the same quantities fast,
and nothing here depends on it. Labels are integer codes from 0, and a ``labellings`` array holds
one labelling of the samples a row.
"""
