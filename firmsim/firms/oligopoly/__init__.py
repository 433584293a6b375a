"""A few whole firms in each of many products, whose size sets their markups."""
