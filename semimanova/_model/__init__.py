"""The paper's formulas, on clean arrays, in the order and numbering of arXiv:2401.04036.

Section 2, the general framework
    (1)   π_k(a) = π_k(s), and its chi-square test  ``homogeneity.cochran`` and ``pearson``

Section 2.1, likelihood inference
          V, the features present in a sample       ``moments.sample_patterns``
    (2)   X̃ | Y ~ N(μ_V, Σ_V)                       ``density.pattern_terms``
          ℓ, its presence part                      ``presence.presence_log_likelihood``
          ℓ, its Gaussian part                      ``density.deviances_and_precisions``
    (3)   ℓ^λ = ℓ − P/2                             ``density.penalized_log_likelihood``
    (4)   P(λ, Σ) = Σᵢ tr(Λ_V Σ_V⁻¹)                ``density.penalty_term``
    (5)   π̂_k(s)                                    ``presence.log_pattern_probabilities``
    (6)   μ̂_jk                                      ``moments.group_means``
    (7)   Σ̂^λ = S + Λ, for S = RᵀR ⊘ YᵀY            ``moments.KeptFeatures`` and ``add_penalty``
          the p* features that S can hold           ``feature_filter.FeatureFilter``

Section 2.2, hypothesis testing
    (8) to (11)  ℓ₀^λ₀, π̂₀, μ̂₀ and Σ̂₀^λ₀            (3) and (5) to (7), with one group
    (12)  D = 2(ℓ − ℓ₀)                             ``comparison.statistic_columns``
          Wilks' degrees of freedom                 ``comparison.degrees_of_freedom``

Section 2.3, the choice of λ and λ₀
          cross-validation                          ``criterion.stratified_folds``
          Φ, where Σ̂^λ is positive definite         ``solvers.feasibility.Feasibility``
    (13)  λ̂, which minimizes M over Φ               ``solvers.penalty_search``, ``vector_penalty``
    (14)  M = −2ℓ + w Σᵢ tr Σ_V⁻¹                   ``criterion.information_criterion``
          w = log n + ½ log p*                      ``criterion.paper_weight``
    (15) and (16)  λ̂₀                               (13) and (14), with one group

``settings`` holds the choices that the paper leaves open. ``solvers`` computes the same quantities
fast, and nothing here depends on it.

Labels are integer codes from 0. A ``labellings`` array has the shape (labellings, samples), so that
each row is one labelling. ``table`` is always a ``LogTable``. A sample's pattern is the set V of
features present in it, and its count s is the size of V. A deviance is −2 times a log-likelihood.

``shrunk`` is another model, which is not in the paper.
"""
