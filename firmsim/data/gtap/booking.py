"""GTAP's accounts as a World, whose only tax is the tariff.

A flow is trade at cif prices, on which the tariff is levied. So the exporter pays for transport,
which is one of its inputs. Every other tax on an industry is part of its value added.
"""

from dataclasses import replace

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.data.accounts.balancing import (
    LEAST_VALUE_ADDED,
    MoneyAccounts,
    amount,
    percent,
    with_value_added,
    without_idle_purchases,
    world_of,
)
from firmsim.data.gtap.headers import ELASTICITIES, GtapData
from firmsim.data.reader.messages import caveat
from firmsim.errors import InputError
from firmsim.messages import counted, listed
from firmsim.world import World

# Gaps in one of GTAP's identities, as a share of its total. Rounding leaves about 1e-7.
_GAP_TO_WARN = 1e-3
_GAP_TO_REFUSE = 0.05


def book_gtap(data: GtapData, notes: list[str]) -> World:
    notes.append(
        f"{data.name}: GTAP data of version {data.version}, taken to be in millions of dollars."
    )
    _check_identities(data, notes)
    data = _without_negatives(data, notes)
    accounts = _accounts(data)
    notes += _booking_notes(data, accounts)
    accounts = without_idle_purchases(accounts, notes)
    accounts = with_value_added(accounts, LEAST_VALUE_ADDED, notes)
    elasticities = _elasticities(data, notes)
    sigmas = {good: value for good, value in elasticities.get("sources", {}).items() if value > 1}
    return replace(
        world_of(accounts),
        factors=data.factors,
        factor_payments=_factor_payments(data, accounts, notes),
        parameters={good: {"sigma": value} for good, value in sigmas.items()},
        elasticities=elasticities,
    )


def _domestic_sales(data: GtapData) -> Floats:
    """[good, region]."""
    return np.asarray(data.domestic_inputs.sum(axis=1) + data.domestic_final)


def _output(data: GtapData) -> Floats:
    """[good, region] at basic prices, from the side of its uses."""
    output = _domestic_sales(data) + data.exports.sum(axis=2)
    output[data.margin_goods] += data.transport_supplied
    return np.asarray(output)


def _costs(data: GtapData) -> Floats:
    """[industry, region], with the taxes on inputs and factors."""
    return np.asarray(data.inputs_after_tax.sum(axis=0) + data.factors_after_tax.sum(axis=0))


def _check_identities(data: GtapData, notes: list[str]) -> None:
    identities = {
        "imports and their uses": (
            data.tariff_paid.sum(axis=1),
            data.imported_inputs.sum(axis=1) + data.imported_final,
        ),
        "cif trade and fob trade with transport": (
            data.cif,
            data.fob + data.transport_used.sum(axis=0),
        ),
        "transport supplied and used": (
            data.transport_supplied.sum(axis=1),
            data.transport_used.sum(axis=(1, 2, 3)),
        ),
    }
    if data.make is not None and data.make_before_tax is not None:
        identities["output and its uses"] = (data.make.sum(axis=1), _output(data))
        identities["output and its costs"] = (data.make_before_tax.sum(axis=0), _costs(data))
    gaps = {
        name: float(ratio(np.abs(one - other).sum(), max(abs(one).sum(), abs(other).sum()), 0.0))
        for name, (one, other) in identities.items()
    }
    worst = max(gaps, key=gaps.__getitem__)
    found = f"{worst} differ by {percent(gaps[worst])}"
    if gaps[worst] > _GAP_TO_REFUSE:
        raise InputError(
            f"{data.name} does not balance: {found}. Give the data as GTAPAgg wrote them, or "
            "balance them again after any change."
        )
    rule = "Trade prevails: purchases are scaled to each market's supply."
    if gaps[worst] > _GAP_TO_WARN:
        caveat(notes, f"{data.name} does not balance: {found}. {rule}")
    else:
        notes.append(f"{data.name} balances: at worst, {found}. {rule}")


def _without_negatives(data: GtapData, notes: list[str]) -> GtapData:
    names = (
        "cif",
        "tariff_paid",
        "transport_used",
        "transport_supplied",
        "domestic_inputs",
        "imported_inputs",
        "domestic_final",
        "imported_final",
        "factors_after_tax",
        "make",
    )
    arrays = {name: getattr(data, name) for name in names if getattr(data, name) is not None}
    negative = {name: values for name, values in arrays.items() if (values < 0).any()}
    if not negative:
        return data
    sizes = (
        f"{name.replace('_', ' ')} ({amount(values[values < 0].sum())})"
        for name, values in negative.items()
    )
    caveat(notes, f"{data.name}: set to zero the negative values of {listed(sizes, len(names))}.")
    return replace(data, **{name: np.maximum(values, 0) for name, values in negative.items()})


def _product_mix(data: GtapData) -> Floats:
    """[good, industry, region]: each good's share of an industry's output, and so of its costs."""
    if data.make is None:
        own_good = np.eye(len(data.goods))[:, :, None]
        return np.broadcast_to(own_good, data.domestic_inputs.shape)
    return ratio(data.make, data.make.sum(axis=0), 0.0)


def _by_good(data: GtapData, costs: Floats) -> Floats:
    """[cost, industry, region] as [region, cost, good made]."""
    return np.asarray(np.einsum("car,kar->rck", costs, _product_mix(data)))


def _accounts(data: GtapData) -> MoneyAccounts:
    at_home = np.eye(len(data.regions), dtype=bool)
    flows = data.cif.transpose(0, 2, 1).copy()
    revenue = (data.tariff_paid - data.cif).transpose(0, 2, 1)
    flows[:, at_home] += _domestic_sales(data)

    inputs = data.domestic_inputs + data.imported_inputs
    purchases = _by_good(data, inputs)
    # An activity that makes nothing passes its purchases to no good.
    unassigned = np.maximum(inputs.sum(axis=1).T - purchases.sum(axis=2), 0)
    final = (data.domestic_final + data.imported_final).T + unassigned

    # Exporters buy their transport from a world pool, to which each region supplies its share.
    pool_share = ratio(data.transport_supplied, data.transport_supplied.sum(axis=1)[:, None], 0.0)
    transport = data.transport_used.sum(axis=3)  # [margin good, good, exporter]
    flows[data.margin_goods] += transport.sum(axis=1)[:, :, None] * pool_share[:, None]
    purchases[:, data.margin_goods] += transport.transpose(2, 0, 1)

    tariffs = ratio(revenue, flows, 0.0)
    if not flows.any() or (tariffs <= -1).any():
        raise InputError(
            f"{data.name} has no trade, or trade that is worth nothing after its tariff. Give the "
            "data as GTAPAgg wrote them."
        )
    supply = (flows * (1 + tariffs)).sum(axis=2).T
    demand = purchases.sum(axis=2) + final
    scale = ratio(supply, demand, 0.0)
    return MoneyAccounts(
        name=data.name,
        countries=data.regions,
        sectors=data.goods,
        flows=flows,
        tariffs=tariffs,
        purchases=purchases * scale[:, :, None],
        final=np.where(demand > 0, final * scale, supply),
        output=flows.sum(axis=1).T,
    )


def _booking_notes(data: GtapData, accounts: MoneyAccounts) -> list[str]:
    name = data.name
    revenue = data.tariff_paid - data.cif
    transport = data.transport_used.sum()
    notes = [
        f"{name}: flows are domestic sales and trade at cif prices. Tariffs raise "
        f"{amount(revenue.sum())}.",
        f"{name}: transport margins are an input of the exporting industry, which buys them free "
        f"of tariffs from the regions that supply them: {amount(transport)} "
        f"({percent(float(ratio(transport, data.cif.sum(), 0.0)))} of cif trade).",
    ]
    if (own_trade := np.einsum("kii->", data.cif)) > 0:
        notes.append(
            f"{name}: a region's trade with itself joins its domestic sales: {amount(own_trade)} "
            f"({percent(own_trade / data.cif.sum())} of cif trade). Its tariff revenue, "
            f"{amount(np.einsum('kii->', revenue))}, stays as a tax on all its domestic sales, "
            "which a shock changes only if it names the region as both exporter and importer."
        )
    basic_inputs = data.domestic_inputs.sum() + data.imported_inputs.sum()
    if data.make is None or data.make_before_tax is None:
        on_output = _output(data).sum() - _costs(data).sum()
    else:
        on_output = data.make.sum() - data.make_before_tax.sum()
    taxes = {
        "output": on_output,
        "inputs": data.inputs_after_tax.sum() - basic_inputs,
        "factor use": data.factors_after_tax.sum() - data.factors_before_tax.sum(),
        "exports": data.fob.sum() - data.exports.sum(),
    }
    value_added = accounts.output.sum() - accounts.purchases.sum()
    notes.append(
        f"{name}: value added, {amount(value_added)}, is factors' earnings before income tax "
        f"({amount(data.factors_before_tax.sum())}) and taxes less subsidies on "
        f"{listed(f'{base} ({amount(size)})' for base, size in taxes.items())}. Factors receive "
        "all of it, so these taxes cannot be shocked and distort nothing."
    )
    on_final = "whose size the file does not give"
    if data.final_after_tax is not None:
        basic_final = data.domestic_final.sum() + data.imported_final.sum()
        on_final = amount(data.final_after_tax.sum() - basic_final)
    notes.append(
        f"{name}: final demand is that of households, government and investment at basic prices. "
        f"Taxes on it ({on_final}) are a transfer within each region, and are left out."
    )
    if ((_product_mix(data) > 0).sum(axis=0) > 1).any():
        notes.append(f"{name}: an activity's costs are split among its goods by their value.")
    return notes


def _factor_payments(data: GtapData, accounts: MoneyAccounts, notes: list[str]) -> Floats:
    """[region, factor, good], at what industries pay."""
    payments = _by_good(data, data.factors_after_tax)
    unpaid = (payments.sum(axis=1) == 0) & (accounts.output > 0)
    if not unpaid.any():
        return payments
    by_region = payments.sum(axis=2)
    mix = ratio(by_region, by_region.sum(axis=1, keepdims=True), 1 / len(data.factors))
    value_added = (accounts.output - accounts.purchases.sum(axis=1)) * unpaid
    notes.append(
        f"{data.name}: no factor is paid in {counted(unpaid.sum(), 'industry', 'industries')} "
        f"({accounts.industries(unpaid)}). Their value added, {amount(value_added.sum())}, is "
        "given the region's factor shares."
    )
    return np.asarray(payments + mix[:, :, None] * value_added[:, None])


def _elasticities(data: GtapData, notes: list[str]) -> dict[str, dict[str, float]]:
    """One for each good: the mean over regions, weighted by the money that it governs."""
    if not data.elasticities:
        notes.append(f"{data.name}: no default.prm is beside it, so there are no elasticities.")
        return {}
    imports = data.tariff_paid.sum(axis=1)
    factor_costs = _product_mix(data) * data.factors_after_tax.sum(axis=0)
    weights = {
        "domestic": _domestic_sales(data) + imports,
        "sources": imports,
        "factors": factor_costs.reshape(len(data.goods), -1),
    }
    means = {}
    for meaning, values in data.elasticities.items():
        if meaning == "factors":
            values = np.broadcast_to(values.ravel(), weights[meaning].shape)
        weighted = ratio((weights[meaning] * values).sum(axis=1), weights[meaning].sum(axis=1))
        mean = np.where(np.isnan(weighted), values.mean(axis=1), weighted)
        # The files hold seven digits, so 3.8 is stored as 3.7999999523.
        means[meaning] = {
            good: float(f"{each:.7g}") for good, each in zip(data.goods, mean, strict=True)
        }
    note = (
        f"{data.parameters_name}: each sector's sigma is {ELASTICITIES['sources']}, the elasticity "
        "among sources of imports, averaged over regions by their imports. It also governs the "
        "choice between home goods and imports. To use your own, set data_parameters to false."
    )
    if low := [good for good, value in means["sources"].items() if value <= 1]:
        note += f" It is not above 1 for {listed(low)}, whose sigma is left to the model."
    notes.append(note)
    return means
