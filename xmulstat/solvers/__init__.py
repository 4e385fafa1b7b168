"""What all decompositions share: a field as an operator, and the choice of a solver."""
