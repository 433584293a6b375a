"""How each kind of firm is drawn, enters markets and prices. kinds.py says which can do what."""
