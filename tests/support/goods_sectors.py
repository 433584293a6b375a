"""The sectors of the named data sets that make goods. A World's own order is alphabetical."""

NAFTA_GROUPS = {
    "Primary": ["Agriculture", "Mining"],
    "Light": ["Food", "Textile", "Wood", "Paper"],
    "Heavy": ["Petroleum", "Chemicals", "Plastic", "Minerals", "Basic metals", "Metal products"],
    "Machinery": ["Machinery n.e.c", "Office", "Electrical", "Communication", "Medical"],
    "Transport": ["Auto", "Other Transport", "Other"],
}
# Refining has too little value added for profits.
NAFTA_MANUFACTURES = [
    name
    for group, names in NAFTA_GROUPS.items()
    for name in names
    if group != "Primary" and name != "Petroleum"
]
WIOD_GOODS = [
    "Agriculture", "Mining", "Food", "Textiles", "Leather", "Wood", "Paper", "Petroleum",
    "Chemicals", "Rubber and plastics", "Minerals", "Metals", "Machinery", "Electrical equipment",
    "Transport equipment", "Other manufacturing",
]  # fmt: skip
