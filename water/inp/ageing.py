"""Writes what time does to a network into its file: worn pumps, other roughness, and the age of its water."""

from dataclasses import replace

import numpy as np

from water.arrays import Floats
from water.epanet.inp_text import join_words, number_in
from water.names import unused_names
from water.network.model import Network

_ROUGHNESS = 5  # the word of a line in [PIPES]


def with_worn_pumps(network: Network, head_factor: Floats, efficiency_factor: Floats) -> Network:
    """The factors are by pump, and act at every flow. One whose flat efficiency is not the first's gets a curve."""
    if not network.pumps:
        return network
    text, units = network.text, network.units
    names = unused_names("worn", {line.words[0] for line in text.section("CURVES")})
    lines = {line.words[0]: line for line in text.section("PUMPS")}
    pumps, edits, curves = [], {}, list[str]()
    flat_efficiency = min(network.pumps[0].flat_efficiency * efficiency_factor[0], 1.0)
    energy = [f" Global Efficiency {100 * flat_efficiency:.10g}"]

    def curve(points: Floats, unit: float) -> str:
        name = next(names)
        curves.extend(f" {name} {x:.10g} {y:.10g}" for x, y in points / [units.flow_m3s, unit])
        return name

    for pump, factor, on_efficiency in zip(network.pumps, head_factor.tolist(), efficiency_factor, strict=True):
        efficiency_curve = pump.efficiency_curve
        if not len(efficiency_curve) and on_efficiency != efficiency_factor[0]:
            efficiency_curve = np.array([[0.0, pump.flat_efficiency], [1.0, pump.flat_efficiency]])
        worn = replace(
            pump,
            head_curve=pump.head_curve * [1, factor],
            constant_power_kw=pump.constant_power_kw * factor,
            efficiency_curve=efficiency_curve * [1, on_efficiency],
            flat_efficiency=flat_efficiency,
        )
        pumps.append(worn)
        if len(worn.head_curve):
            lift = "HEAD", curve(worn.head_curve, units.length_m)
        else:
            lift = "POWER", f"{worn.constant_power_kw / units.power_kw:.10g}"
        line = lines[pump.id]
        kept = [k for k in range(3, len(line.words), 2) if line.says(k, "SPEE", "PATT")]
        edits[line.index] = (*line.words[:3], *lift, *(word for k in kept for word in line.words[k : k + 2]))
        if len(worn.efficiency_curve):
            energy.append(" " + join_words(("Pump", pump.id, "Efficiency", curve(worn.efficiency_curve, 0.01))))
    text = text.reworded(edits).extended("CURVES", [";Of the worn pumps", *curves]).with_section("ENERGY", energy)
    return replace(network, text=text, pumps=tuple(pumps))


def with_roughness(network: Network, factor: Floats) -> Network:
    """`factor` is by link, and acts on a pipe's roughness coefficient."""
    edits = {}
    for line in network.text.section("PIPES"):
        if (roughness := number_in(line.word(_ROUGHNESS))) is not None:
            word = f"{roughness * factor[network.link_index[line.words[0]]]:.8g}"
            edits[line.index] = (*line.words[:_ROUGHNESS], word, *line.words[_ROUGHNESS + 1 :])
    pairs = zip(network.links, factor.tolist(), strict=True)
    links = tuple(replace(link, roughness=link.roughness * each) for link, each in pairs)
    return replace(network, text=network.text.reworded(edits), links=links)


def with_water_age(network: Network, age_h: Floats | None = None) -> Network:
    """With EPANET's age analysis in place of the file's own quality analysis, from these ages by node or from none."""
    text = network.text
    dropped = [line.index for name in ("QUALITY", "SOURCES") for line in text.section(name)]
    dropped += [line.index for line in text.section("OPTIONS") if line.says(0, "QUAL")]
    text = text.without(dropped).extended("OPTIONS", [" Quality  Age"])
    if age_h is not None:
        ages = [" " + join_words((network.nodes[k].id, f"{age_h[k]:.6g}")) for k in np.flatnonzero(age_h > 0)]
        text = text.with_section("QUALITY", [";Hours, as they have settled under the file's own controls", *ages])
    return replace(network, text=text, tracks_age=True)


def initial_age_h(network: Network) -> Floats:
    """By node, as `with_water_age` has written them."""
    stated = {line.words[0]: float(line.words[1]) for line in network.text.section("QUALITY")}
    return np.array([stated.get(node.id, 0.0) for node in network.nodes])
