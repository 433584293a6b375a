"""Industries with any distribution of productivity, summed by quadrature or over fixed draws."""
