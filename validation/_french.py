"""Eaton, Kortum and Kramarz's estimates for French firms in 1986."""

from firmsim.models.ekk import EKK

ESTIMATES = EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.69, sigma_eta=0.34, rho=-0.65)
SOURCE = "Eaton, Kortum and Kramarz (2011), as in Kortum's 2012 lectures"
