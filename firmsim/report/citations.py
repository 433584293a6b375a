"""The papers behind a run's models, methods and data.

Each reference has only the details that were checked against a paper or its bibliography, so a few
give authors and a year alone.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from firmsim.report.words.phrases import Record, Tables, joined

PAPERS = {
    "akgul": "Akgul, Z. (2015). “Modeling, Empirics and Policy Implications of Firm Heterogeneity "
    "in International Trade.” Dissertation, Purdue University.",
    "armington": "Armington, P. S. (1969). “A Theory of Demand for Products Distinguished by Place "
    "of Production.” IMF Staff Papers 16(1), 159–178.",
    "atkeson_burstein": "Atkeson and Burstein (2008).",
    "bhr": "Balistreri, E. J., R. H. Hillberry and T. F. Rutherford (2007). “Structural Estimation "
    "and Solution of International Trade Models with Heterogeneous Firms.” Working paper.",
    "bejk": "Bernard, A. B., J. Eaton, J. B. Jensen and S. Kortum (2003). “Plants and Productivity "
    "in International Trade.” American Economic Review 93(4), 1268–1290.",
    "caliendo_parro": "Caliendo and Parro (2015).",
    "chaney": "Chaney, T. (2008). “Distorted Gravity: The Intensive and Extensive Margins of "
    "International Trade.” American Economic Review 98(4), 1707–1721.",
    "costinot_rodriguez_clare": "Costinot, A. and A. Rodríguez-Clare (2014). “Trade Theory with "
    "Numbers: Quantifying the Consequences of Globalization.” Handbook of International "
    "Economics, volume 4.",
    "dek": "Dekle, Eaton and Kortum (2007). “Unbalanced Trade.”",
    "ek": "Eaton, J. and S. Kortum (2002). “Technology, Geography, and Trade.” Econometrica 70(5), "
    "1741–1779.",
    "ekk": "Eaton, J., S. Kortum and F. Kramarz (2011). “An Anatomy of International Trade: "
    "Evidence from French Firms.” Econometrica 79(5), 1453–1498.",
    "gaubert_itskhoki": "Gaubert and Itskhoki (2021).",
    "head_mayer_thoenig": "Head, K., T. Mayer and M. Thoenig (2014). “Welfare and Trade without "
    "Pareto.” American Economic Review 104(5), 310–316.",
    "hmr": "Helpman, E., M. Melitz and Y. Rubinstein (2008). “Estimating Trade Flows: Trading "
    "Partners and Trading Volumes.” Quarterly Journal of Economics 123(2), 441–487.",
    "krugman": "Krugman, P. (1980). “Scale Economies, Product Differentiation, and the Pattern of "
    "Trade.” American Economic Review 70(5), 950–959.",
    "melitz": "Melitz, M. J. (2003). “The Impact of Trade on Intra-Industry Reallocations and "
    "Aggregate Industry Productivity.” Econometrica 71(6), 1695–1725.",
    "simonovska": "Simonovska, I. (2009). “Income Differences and Prices of Tradables.” Mimeo, "
    "University of California, Davis.",
    "simonovska_waugh": "Simonovska, I. and M. E. Waugh (2010). “The Elasticity of Trade: "
    "Estimates and Evidence.” Working paper.",
    "vuong": "Vuong (1989).",
    "waugh": "Waugh, M. E. (2009). “International Trade and Income Differences.” Staff Report 435, "
    "Federal Reserve Bank of Minneapolis.",
    "zhai": "Zhai, F. (2008). “Armington Meets Melitz: Introducing Firm Heterogeneity in a Global "
    "CGE Model of Trade.” ADB Institute Discussion Paper 108.",
}
BY_MODEL = {
    "armington": ("armington",),
    "krugman": ("krugman",),
    "ek": ("ek",),
    "bejk": ("bejk",),
    "melitz": ("melitz",),
    "ekk": ("ekk",),
    "log_utility": ("simonovska", "simonovska_waugh"),
    "oligopoly": ("atkeson_burstein", "gaubert_itskhoki"),
}
_BY_METHOD = {
    "price_gaps": ("simonovska_waugh", "ek"),
    "two_stage": ("akgul", "hmr"),
    "melitz": ("bhr",),
    "ekk": ("ekk",),
    "bejk": ("bejk",),
}
_BY_SHOCK = {
    "deficit": ("dek", "the change in deficits"),
    "net_imports": ("dek", "the change in deficits"),
    "costless_trade": ("ek", "costless trade"),
}
# By words of a named data set's credit.
_BY_CREDIT = {
    "Caliendo and Parro": "caliendo_parro",
    "Eaton and Kortum's": "ek",
    "Eaton, Kortum and Kramarz's": "ekk",
}
# By words of a note.
_BY_NOTE = {
    "rule of thumb sets them": ("zhai", "the numbers of sellers"),
    "negative totals of final use": ("costinot_rodriguez_clare", "negative final use"),
}


class Citation(NamedTuple):
    reference: str
    use: str  # what the run took from it


def citations(tables: Tables, record: Record) -> list[Citation]:
    """In alphabetical order, each paper once."""
    uses: dict[str, dict[str, None]] = {}
    for find in (_for_models, _for_estimator, _for_analyses, _for_data):
        for paper, use in find(tables, record):
            uses.setdefault(paper, {})[use] = None
    return sorted(Citation(PAPERS[paper], joined(own)) for paper, own in uses.items())


def _models_in(settings: Any) -> Iterator[Mapping[str, Any]]:
    """The keys of each model, at any depth: sectors may have their own, under any label."""
    if isinstance(settings, Mapping):
        if isinstance(settings.get("kind"), str):
            yield settings
        else:
            for part in settings.values():
                yield from _models_in(part)


def _for_models(tables: Tables, record: Record) -> Iterator[tuple[str, str]]:
    settings = record.get("settings", {})
    compared = settings.get("compare", {})
    models = [*_models_in(settings), *({"kind": kind} for kind in compared.get("kinds", ()))]
    if record.get("method") == "melitz":
        models.append({"kind": "melitz"})
    described = settings.get("productivity") or {}
    named = [each.get("distribution") for each in described.values() if isinstance(each, Mapping)]
    named += [described.get("distribution"), *compared.get("distributions", ())]
    shapes = [shape for shape in named if isinstance(shape, str)]
    for model in models:
        yield from ((paper, "the model") for paper in BY_MODEL.get(model["kind"], ()))
    if any(model["kind"] == "melitz" for model in models):
        if not shapes or any(shape.startswith("pareto") for shape in shapes):
            yield "chaney", "Pareto productivity"
        if any(shape.startswith("lognormal") for shape in shapes):
            yield "head_mayer_thoenig", "lognormal productivity"


def _for_estimator(tables: Tables, record: Record) -> Iterator[tuple[str, str]]:
    settings = record.get("settings", {})
    method = record.get("method", "")
    if settings.get("fit") == "likelihood":  # their model, but not their estimator
        yield "ekk", "the model"
        yield "vuong", "the test between distributions"
    else:
        yield from ((paper, "the estimator") for paper in _BY_METHOD.get(method, ()))
    if settings.get("estimator") == "ek":
        yield "ek", "the estimator"
    if settings.get("effects") == "exporter":
        yield "waugh", "exporter effects in trade costs"
    if "ekk_moments" in tables:
        yield "ekk", "the moments"


def _for_analyses(tables: Tables, record: Record) -> Iterator[tuple[str, str]]:
    settings = record.get("settings", {})
    if "margins" in tables:  # an analytic equilibrium, with a shock
        yield "dek", "solving in changes"
    for shock in settings.get("shocks") or ():
        if shock["instrument"] in _BY_SHOCK:
            yield _BY_SHOCK[shock["instrument"]]
    if "welfare" in tables:
        yield "akgul", "the names of welfare's channels"
    if "link_costs" in tables:
        yield "zhai", "costs in levels"
    if settings.get("demand", {}).get("subsistence"):
        yield "zhai", "Stone-Geary demand"


def _for_data(tables: Tables, record: Record) -> Iterator[tuple[str, str]]:
    for words, paper in _BY_CREDIT.items():
        if words in record.get("credit", ""):
            yield paper, "the data"
    for words, found in _BY_NOTE.items():
        if any(words in note for note in record.get("notes", ())):
            yield found
