"""The files that go beside the Verilog, to take a core into a project."""

import math
from fractions import Fraction
from functools import cache, partial

from jinja2 import Environment, PackageLoader, StrictUndefined

from hdlfilt.core.channels import each_filter
from hdlfilt.core.handover.banner import banner
from hdlfilt.core.handover.identifiers import c_identifier, instance_label, vhdl_identifier
from hdlfilt.core.handover.vectors import vectors
from hdlfilt.core.manifest import Manifest
from hdlfilt.core.ports import clock_port, control_ports, lane_bits, ports, reset_port
from hdlfilt.core.register_map import coefficient_map, writes
from hdlfilt.gateware.verilog import TIMESCALE
from hdlfilt.graph.c_source import c_source
from hdlfilt.graph.steps import steps

#: In hertz. A period much past 2 ms overflows a timing tool that counts picoseconds in 32 bits.
_SLOWEST_CONSTRAINT = 1000


def companion_files(manifest: Manifest) -> dict[str, str]:
    """The text of each file, by its path in the core's folder."""
    name, io, registers = manifest.name, manifest.io, manifest.registers
    templates = {
        f"{name}.core": "fusesoc.core",
        f"{name}.sdc": "clock.sdc",
        f"{name}.xdc": "clock.sdc",
        f"{name}.lpf": "clock.lpf",
        f"{name}.pcf": "clock.pcf",
        f"{name}.veo": "instance.veo",
        f"{name}.vho": "instance.vho",
        f"{name}.h": "model.h",
        f"{name}.c": "model.c",
        # In a folder of its own, so that `*.v` is the core alone.
        f"tb/{name}_tb.v": "bench.v",
    }
    if registers:
        templates[f"{name}_regs.h"] = "registers.h"
    prefix, all_ports = c_identifier(name), ports(manifest)
    programs = [steps(own.graph) for own in each_filter(manifest)]
    frequency = Fraction(max(manifest.datapath.clock, _SLOWEST_CONSTRAINT))
    context = {
        "name": name,
        "io": io,
        "timing": manifest.timing,
        "banner": partial(banner, manifest),
        "timescale": TIMESCALE,
        "ports": all_ports,
        "clock": clock_port(io),
        "reset": reset_port(io),
        "input_lane": lane_bits(io.input_bits),
        "output_lane": lane_bits(io.output_bits),
        # Both are rounded to the strict side.
        "nanoseconds": f"{math.floor(10**12 / frequency) / 1e3:.3f}",
        "megahertz": f"{math.ceil(frequency) / 1e6:.6f}".rstrip("0").rstrip("."),
        "raised": frequency > manifest.datapath.clock,
        "label": instance_label(name),
        "component": vhdl_identifier(name, [port.name for port in all_ports]),
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "source": c_source(programs, prefix, "limits" in io.controls),
        "lanes_differ": manifest.graph.cycle > 1,
        "filters": len(programs),
        "controls": control_ports(io),
        "vectors": vectors(manifest),
        "registers": registers,
        "reset_words": writes(registers, coefficient_map(registers).words) if registers else {},
    }
    return {
        path: _environment().get_template(f"{template}.j2").render(context)
        for path, template in templates.items()
    }


@cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader(__name__),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
