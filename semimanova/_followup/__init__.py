"""What runs a ``PermutationMANOVA`` again: for pairs, for terms, and to settle an assertion."""
