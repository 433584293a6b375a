"""`simulate` for finite worlds."""

from firmsim.arguments import whole_number
from firmsim.equilibrium.economy.demand import StoneGeary
from firmsim.equilibrium.result import Equilibrium
from firmsim.errors import InputError
from firmsim.firms.kinds import abilities_of, kinds_with
from firmsim.firms.whole.base import DEFAULT_SIZE, LARGEST_SIZE, SMALLEST_SIZE, WholeFirms
from firmsim.kernels.compile import Stopwatch
from firmsim.messages import alternatives, counted, warn
from firmsim.runtime.cluster import connected
from firmsim.simulation.clearing.markets import Clearing
from firmsim.simulation.finite.economy import FiniteEconomy
from firmsim.simulation.finite.listing import WholeListing
from firmsim.simulation.finite.tables import finite_tables, gap_facts, headline_facts, regret_notes
from firmsim.simulation.finite.worlds import FiniteRun
from firmsim.simulation.options import SimulationOptions
from firmsim.simulation.result import FiniteSimulation
from firmsim.simulation.sectors import EquilibriumFirms, SectorToDraw
from firmsim.simulation.tables import judged, observed_beside
from firmsim.simulation.threshold_notes import threshold_notes

DEFAULT_REPLICATIONS = 100
MOST_CELLS = 50_000_000  # worlds times links, which are all kept for the percentiles


def simulate_finite(
    subject: object,
    options: SimulationOptions,
    *,
    draws: float | None,
    replications: int | None,
    wages: str,
) -> FiniteSimulation:
    stopwatch = Stopwatch()
    clears = wages == "clear"
    equilibrium = _checked(subject, options, clears=clears)
    size = None if draws is None else whole_number("draws", draws, SMALLEST_SIZE, LARGEST_SIZE)
    worlds = whole_number(
        "replications",
        DEFAULT_REPLICATIONS if replications is None else replications,
        least=1 if options.home is None else 2,  # moments need a standard error
        most=max(MOST_CELLS // len(equilibrium.world.countries) ** 2, 2),
    )
    firms = EquilibriumFirms(
        equilibrium,
        seed=options.seed,
        sampling="plain",  # whole firms are independent, and of one weight
        sectors=options.sector,
        home=options.home,
        labour_share=options.labour_share,
        threshold=options.threshold,
    )
    sectors = {}
    homes = {}
    for sector in firms.to_draw():
        k = sector.state.sector
        sectors[k] = _whole_firms(sector, size)
        if home := firms.home_firms(sector, sectors[k]):
            homes[k] = home
    if not sectors:
        kinds = " and ".join(dict.fromkeys(model.kind for model in equilibrium.models))
        raise InputError(
            f"No sector has firms to draw: {kinds} sectors are analytic. Use "
            f"{alternatives(kinds_with('whole_firms'))}."
        )
    observed = observed_beside(options, homes.values())

    economy = FiniteEconomy.of(equilibrium, sectors, clears=clears)
    run = FiniteRun(economy=economy, replications=worlds, homes=homes)
    with connected(options.scheduler, options.threads) as client:
        tables = finite_tables(equilibrium, run, threads=options.threads, scheduler=client)
    # The worlds take their shocks and their potential firms from the continuum, so it must hold.
    tables["reconciliation"] = Clearing(equilibrium).cleared(None).below(tables["reconciliation"])
    tables, verdict = judged(tables, observed)

    notes = [_what_is_held(equilibrium, clears=clears)]
    notes += regret_notes(tables["clearing"])
    notes += threshold_notes(homes.values())
    if size is None and not all(own.size_from_data for own in sectors.values()):
        notes.append(
            f"Results depend on the size of a world, here {DEFAULT_SIZE:,}. Set it with draws."
        )
    if any(own.sellers_from_rule for own in sectors.values()):
        notes.append(
            "With no table of sellers, a rule sets how many firms sell on each link. A finite "
            "world's results depend on its parameters, such as home_sellers_share."
        )
    largest = max(own.size for own in sectors.values())
    seconds = stopwatch.seconds
    each = " in each sector" if len(sectors) > 1 else ""
    drawn = (
        f"Drew {counted(worlds, 'finite world')} of {largest:,} firms or goods{each} in "
        f"{seconds:.2f} s, with seed {options.seed}."
    )
    return FiniteSimulation(
        draws=largest,
        seed=options.seed,
        home=options.home,
        _basis=equilibrium,
        _origin={},
        _listings=tuple(WholeListing(economy, k) for k in sectors),
        _tables=tables,
        _verdict=verdict,
        _settings={
            "population": "finite",
            "replications": worlds,
            "wages": wages,
            **options.recorded(),
        },
        _notes=(*notes, *firms.notes()),
        _headlines=(
            drawn,
            gap_facts(tables["clearing"], cleared=clears),
            *headline_facts(tables["distribution"]),
        ),
        _seconds=seconds,
    )


def _checked(subject: object, options: SimulationOptions, *, clears: bool) -> Equilibrium:
    if options.sample_firms is not None:
        raise InputError("A finite world has no use for sample_firms. Remove it.")
    if options.sampling != "weighted":
        warn(f'sampling = "{options.sampling}" changes nothing in a finite world. Remove it.')
    if not isinstance(subject, Equilibrium):
        raise InputError("A finite world needs trade flows for its price indices. Give flows.")
    if not clears and subject.demand.subsistence != StoneGeary().subsistence:
        raise InputError(
            'With subsistence, spending must follow each world\'s prices. Set wages = "clear".'
        )
    return subject


def _whole_firms(sector: SectorToDraw, size: int | None) -> WholeFirms:
    build = abilities_of(sector.model).whole_firms
    if build is None:
        raise InputError(
            f"There is no finite world for {sector.model.kind}. Use "
            f'{alternatives(kinds_with("whole_firms"))}, or population = "continuum".'
        )
    return build(*sector, size)


def _what_is_held(equilibrium: Equilibrium, *, clears: bool) -> str:
    if clears:
        return (
            "The countries and flows tables are the continuum's. Wages, spending, prices and "
            "sellers are each finite world's own. The expected number of potential firms stays at "
            "the continuum's, since entry is paid for before firms learn their luck."
        )
    held = "Wages" if equilibrium.world.inputs is None else "Wages, input costs"
    return (
        f"{held}, spending and the expected number of potential firms stay at the continuum's "
        "values, which the countries and flows tables show. Price indices and sellers are each "
        "finite world's own."
    )
