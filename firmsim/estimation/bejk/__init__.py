"""Bernard, Eaton, Jensen and Kortum's parameters, from exporters' advantages."""
