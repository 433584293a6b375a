"""A result's answer in words, and its main table, from its tables and record alone.

The words say no more than the tables do. A figure with noise stands with its standard error, and a
change that noise could explain is not called a rise or a fall.
"""
