"""Eaton, Kortum and Kramarz's parameters, from firms' sales by market."""
