"""The reference board's schematic. `python hardware/schematic.py` draws docs/schematic.svg."""

import csv
from pathlib import Path

import schemdraw
from schemdraw import elements as elm

from peakline_meter.boards._pins import REFERENCE

HERE = Path(__file__).parent
with open(HERE / "parts.csv", encoding="utf-8") as file:
    VALUES = {row["reference"]: row["value"] for row in csv.DictReader(file)}
Point = tuple[float, float]


def part(reference: str) -> str:
    return f"{reference}\n{VALUES[reference]}"


def gpio(signal: str) -> str:
    return f"GP{REFERENCE[signal]}"


def text(at: Point, words: str, size: int = 11) -> None:
    elm.Label().at(at).label(words, halign="left", ofst=(0, 0), fontsize=size)


def end(at: Point, name: str, side: str = "right") -> None:
    elm.Dot(open=True).right().at(at).label(name, loc=side)


def chip(at: Point, name: str, left: dict[str, str], right: dict[str, str]) -> elm.Ic:
    """Each pin goes to the net of that name, if it has one."""
    sides = {"left": left, "right": right}
    pins = [
        elm.IcPin(name=pin, side=side, anchorname=f"{side}{pin}")
        for side, own in sides.items()
        for pin in reversed(own)
    ]
    size = (3.6, 0.7 * max(len(left), len(right)) + 0.5)
    body = elm.Ic(pins=pins, size=size, pinspacing=0.7).right().at(at).label(name, loc="top")
    for side, own in sides.items():
        for pin, net in own.items():
            if net:
                end(getattr(body, f"{side}{pin}"), net, side)
    return body


def power(x: float, y: float) -> None:
    text((x - 1, y + 1.8), "Power", 15)
    end((x, y), "Line", "left")
    elm.Fuse().right(2).at((x, y)).label(part("F1"))
    end((x + 2, y), "L")
    nets = {"L": "L", "N": "Neutral"}
    logic = chip((x + 6, y - 1.3), part("PS1"), nets, {"+V": "", "-V": "GND"})
    fuse = elm.Fuse().right(2).at(getattr(logic, "right+V")).label(part("F2"))
    elm.Line().right(1)
    node = elm.Dot()
    elm.DiodeTVS().down(2).label(part("D3"), loc="bottom")
    elm.Ground()
    diode = elm.Schottky().right(2.5).at(node.center).label(part("D4"))
    end(diode.end, "VSYS")
    contacts = chip((x + 6, y - 5), part("PS2"), nets, {"+V": "", "-V": "0V"})
    fuse = elm.Fuse().right(2).at(getattr(contacts, "right+V")).label(part("F3"))
    end(fuse.end, "K")


def pulse_input(x: float, y: float) -> None:
    text(
        (x - 1, y + 3),
        "A pulse input: one each for Y, Z, the second channel's two, and the sense",
        15,
    )
    end((x, y), "Y, or S0−", "left")
    elm.Line().right(1).at((x, y)).dot()
    elm.DiodeTVS().down(2.5).label(part("D1"), loc="bottom").hold()
    elm.Resistor().right(3).label(part("R1")).dot()
    elm.Resistor().down(2.5).label(part("R2"), loc="bottom").hold()
    elm.Line().right(2.2).dot()
    elm.Diode().down(2.5).reverse().label(part("D2"), loc="bottom").hold()
    elm.Line().right(2.6)
    coupler = elm.Optocoupler().right().anchor("anode").label(part("U2"))
    elm.Line().down().at(coupler.cathode).toy(y - 2.5)
    elm.Line().left().tox(x)
    end((x, y - 2.5), "0V", "left")
    elm.Line().right(1.5).at(coupler.collector).dot()
    pull = elm.Resistor().up(2).label(part("R3"), loc="bottom").hold()
    end(pull.end, "3V3")
    end(elm.Line().right(1.5).at(pull.start).end, "y, z, ...")
    elm.Line().down(0.8).at(coupler.emitter)
    elm.Ground()
    text(
        (x - 1, y - 3.4), "K goes to the meter's K, or S0+. The sense's input is wired to K itself."
    )


def pico(x: float, y: float) -> None:
    signals = [name for name in REFERENCE if name != "led"]
    supply = {"39 VSYS": "VSYS", "36 3V3": "3V3", "38 GND": "GND"}
    chip((x, y), part("A1"), supply, {gpio(name): name for name in signals})


def bus(x: float, y: float) -> None:
    logic = {"VCC": "3V3", "TxD": "tx", "RxD": "rx", "DE": "driver_enable"}
    logic |= {"/RE": "driver_enable", "GND1": "GND"}
    wires = {"A": "Bus A", "Y": "Bus A", "B": "Bus B", "Z": "Bus B", "GND2": "Bus ground"}
    chip((x, y), part("U1"), logic, wires)
    chip((x, y - 4), part("D5"), {"1": "Bus A", "2": "Bus B"}, {"3": "Bus ground"})


def memory_and_clock(x: float, y: float) -> None:
    i2c = {"SDA": "sda", "SCL": "scl"}
    chip((x, y), part("U3"), {"VCC": "3V3", **i2c}, {"VBAT": "BT1 +", "GND": "GND"})
    chip(
        (x, y - 4.2), part("U4"), {"VDD": "3V3", **i2c}, dict.fromkeys(("WP", "A0-2", "VSS"), "GND")
    )


def small_parts(x: float, y: float) -> None:
    for place, (element, reference, top, bottom) in enumerate(
        (
            (elm.Resistor, "R4", "3V3", "sda"),
            (elm.Resistor, "R4", "3V3", "scl"),
            (elm.Resistor, "R5", "driver_enable", "GND"),
            (elm.Capacitor, "C1", "3V3", "GND"),
            (elm.BatteryCell, "BT1", "BT1 +", "GND"),
            (elm.Switch, "JP1", "jumper", "GND"),
        )
    ):
        drawn = element().down(2).at((x + 3 * place, y)).label(part(reference), loc="bottom")
        end(drawn.start, top)
        end(drawn.end, bottom)
    end((x + 21, y), "alarm", "left")
    elm.Resistor().right(2.5).at((x + 21, y)).label(part("R6"))
    coupler = elm.Optocoupler().right().anchor("anode").label(part("U5"))
    elm.Ground().at(coupler.cathode)
    end(elm.Line().right(0.8).at(coupler.collector).end, "Alarm +")
    end(elm.Line().right(0.8).at(coupler.emitter).end, "Alarm −")


def draw() -> bytes:
    with schemdraw.Drawing(canvas="svg", show=False) as drawing:
        drawing.config(fontsize=11, bgcolor="white", margin=0.6, lw=1.3)
        power(0, 0)
        pulse_input(0.6, -10)
        pico(23, -10.5)
        bus(3, -20.5)
        memory_and_clock(14.5, -19)
        small_parts(0, -26.5)
    return bytes(drawing.get_imagedata("svg"))


if __name__ == "__main__":
    (HERE.parent / "docs" / "schematic.svg").write_bytes(draw())
